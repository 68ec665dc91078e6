"""From a rig's laws, written once on CasADi symbols, to its steps, batches and derivatives."""
