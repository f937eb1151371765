"""What travels in packets: PDUs and files."""
