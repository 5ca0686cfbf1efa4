"""A small file of each kind, and what a side file of that kind is imported beside."""

GTF = 'é\tx\texon\t{}\t{}\t.\t-\t.\tgene_id "Gé"; transcript_id "{}"; transcript_version "1";\n'
SAMPLES = {
    "graph": "# gé\n#T 5 0 1 2\n3\n0 1 5\n1 2 5\nsubpaths\n0 1 2.0\n# h\n#S 0 1\n2\n0 1 2.5\n",
    "csv": 'gene,src,dst,flow\ngé,0,1,5\ngé,1,2,5\n"h,1",,1,2.5\n',
    "tsv": "gene\tsrc\tdst\tflow\ngé\t0\t1\t5\nh\t0\t1\t2.5\n",
    "gtf": GTF.format(1, 9, "A") + GTF.format(20, 29, "A") + GTF.format(5, 25, "B"),
    "gff3": "##gff-version 3\né\tx\tmRNA\t1\t29\t.\t+\t.\tID=A;Parent=Gé;TPM=2\n"
    "é\tx\texon\t1\t9\t.\t+\t.\tParent=A\né\tx\texon\t20\t29\t.\t+\t.\tParent=A\n",
    "bed": "é\t0\t30\tA\t0\t+\t0\t30\t0\t2\t10,10,\t0,20,\né\t5\t9\tB\t0\t+\t5\t9\t0\t1\t4\t0\n",
    "abundance": "Name\tLength\tTPM\nA.1\t9\t2.5\nB\t9\t4\né\t9\t1\n",
    "truth": "# gé\n5 0 1 2\n# h\n2.5 0 1\n",
    "constraints": "# gé\n2\n5 0 1 2\n1 0 1\n# h\n0\n",
}
PLAIN_GRAPHS = "# gé\n3\n0 1 5\n1 2 5\n# h\n2\n0 1 2.5\n"
BESIDE = {"abundance": SAMPLES["gtf"], "truth": PLAIN_GRAPHS, "constraints": PLAIN_GRAPHS}


def row(start, end, attributes, strand="+", chrom="1", feature="exon"):
    return f"{chrom}\ttest\t{feature}\t{start}\t{end}\t.\t{strand}\t.\t{attributes}\n"


def gtf(transcript, *exons, gene="G", more="", **place):
    attributes = f'gene_id "{gene}"; transcript_id "{transcript}";{more}'
    return "".join(row(start, end, attributes, **place) for start, end in exons)
