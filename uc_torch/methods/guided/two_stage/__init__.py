"""The guided swarm where all scenarios share one commitment. Particles hold the shared units' bits."""
