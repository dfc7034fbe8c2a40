"""What the network looks like: its links, its hosts, and the frames that reveal them."""
