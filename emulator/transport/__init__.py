"""What runs that span hosts need: addresses, keys and sockets."""
