"""A live web page for one rig and for the whole lab."""
