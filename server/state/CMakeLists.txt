# The journal, the snapshots and the experiments in memory. No gRPC, so that TSan can check it.
