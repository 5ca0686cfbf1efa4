"""Other tools' files to and from tables.

`importing` is the way in, and `export` the way out. `text.open_text` opens any text file, and
`annotations.read_annotation` gives the transcripts of GTF, GFF3 or BED12.
"""
