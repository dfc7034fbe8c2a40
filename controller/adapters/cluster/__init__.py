"""What a cluster's member needs of the outside: etcd, the other members, and the placement file."""
