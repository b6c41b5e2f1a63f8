"""All that touches files, devices, sockets and people."""
