"""The computing stages of the loop. The offline loop, the nodes and replay all call these same objects."""
