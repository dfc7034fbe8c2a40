"""Small networks and traffic, in the formats that users bring."""

SCRIPT = """from mininet.topo import Topo


class Campus(Topo):
    def build(self, bw=5):
        core, edge = self.addSwitch("Core", dpid="ab"), self.addSwitch("edge_7")
        alice = self.addHost("Alice", ip="192.168.1.10/24", mac="00:00:00:00:00:0a")
        web = self.addHost("web")
        self.addLink(alice, core, port2=4, delay="15ms")
        self.addLink(core, edge, bw=bw, delay="20ms", loss=5)
        self.addLink(edge, web, delay="5000us")


topos = {"campus": Campus}
"""

MINIEDIT = """{
  "application": {"dpctl": "", "ipBase": "172.16.0.0/16", "startCLI": "0", "switchType": "ovs"},
  "controllers": [{"opts": {"hostname": "c0", "remotePort": 6633}, "x": "300.0", "y": "50.0"}],
  "hosts": [
    {"number": "3", "opts": {"hostname": "pc", "nodeNum": 3, "sched": "host"}, "x": "90.0", "y": "250.0"},
    {"number": "2", "opts": {"hostname": "h2", "ip": "172.16.0.99", "nodeNum": 2}, "x": "500.0", "y": "250.0"}
  ],
  "links": [
    {"dest": "left", "opts": {}, "src": "pc"},
    {"dest": "s2", "opts": {"bw": 2, "delay": "15ms", "loss": 1, "max_queue_size": 20}, "src": "left"},
    {"dest": "h2", "opts": {}, "src": "s2"}
  ],
  "switches": [
    {"number": "1", "opts": {"controllers": [], "hostname": "left", "nodeNum": 1, "switchType": "default"}},
    {"number": "2", "opts": {"controllers": ["c0"], "hostname": "s2", "nodeNum": 2, "switchType": "ovs"}}
  ],
  "version": "2"
}
"""

REPETITA = """NODES 3
label x y
0_Oslo 10.75 59.91
1_Bergen 5.32 60.39
2_Bodo 14.4 67.28

EDGES 6
label src dest weight bw delay
edge_0 0 1 1 40000000 1500
edge_1 1 0 1 40000000 1500
edge_2 0 2 4 10000000 4000
edge_3 2 0 4 10000000 4000
edge_4 1 2 4 10000000 4250
edge_5 2 1 4 10000000 4250
"""
