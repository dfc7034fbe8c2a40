from controller import Strategy


class Last(Strategy):
    def place(self, view, flow):
        return view.paths(flow)[-1]
