"""`assemble`: from reads to graphs, through the task, to named transcripts and their GTF."""
