"""Files for other programs. flexbid writes them, and submits nothing."""
