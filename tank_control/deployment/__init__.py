"""Which nodes run where: plans, launch actions, processes and executor threads."""
