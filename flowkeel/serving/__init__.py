"""What the controller and the NMS both need to run as services: REST, OpenFlow and outgoing HTTP."""
