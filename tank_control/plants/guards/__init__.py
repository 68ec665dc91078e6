"""What the guards of all kinds of rig share."""
