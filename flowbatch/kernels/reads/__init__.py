"""From BAM records to splice graphs and the runs of nodes that reads cover."""
