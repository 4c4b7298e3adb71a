"""From YAML to validated, frozen settings, and from sweeps to their grid."""
