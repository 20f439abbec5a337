"""Tables, levels, sweeps and random paths, brought onto the run's grid."""
