import gzip
import os
import threading

import pytest

import flowbatch as fb
from flowbatch import InputError, UsageError
from flowbatch.formats.gene_list import read_gene_list

GRAPHS = "#a\n2\n0 1 1\n#b\n2\n0 1 2\n"


@pytest.mark.parametrize(
    "content",
    [
        "gé\nGraph 1, b\n",
        " gé \r\n\r\nGraph 1, b".encode("utf-16"),
        "gé\nGraph 1, b\n".encode("cp1252"),
        "\ufeffge\u0301\nGraph 1, b\n",
        gzip.compress("gé\nGraph 1, b\n".encode()),
        '"gé",\n"Graph 1, b",\n',
        "gé\t0.01\nGraph 1, b\t0.02\n",
        '"Gene ID"\n"gé"\n"Graph 1, b"\n',
        'Hits\n\n"",p,gene\n1,0.01,gé\n2,0.02,"Graph 1, b"\n',
        "gene_name;gene_id\nA;gé\nB;Graph 1, b\n",
    ],
    ids=range(10),
)
def test_forms_of_a_list(write, content):
    assert read_gene_list(write(content)) == ["gé", "Graph 1, b"]


def test_only_the_first_line_is_a_lone_header(write):
    assert read_gene_list(write("007\ngene\nNA\n")) == ["007", "gene", "NA"]


def test_a_list_may_come_through_a_pipe(write, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["b\nc\nd\n"], daemon=True).start()
    report = fb.export(write(GRAPHS), tmp_path / "out.csv", genes=str(pipe))
    assert (tmp_path / "out.csv").read_text() == "gene,src,dst,flow\nb,0,1,2\n"
    assert report.notices == ["Skipped ids of `genes` that the input lacks: 2 (first: 'c')."]


@pytest.mark.parametrize(
    ("content", "message"), [("", "empty"), ("gene\n", "names no gene"), (b"PK\x03\x04", "Excel")]
)
def test_a_list_without_genes_is_refused(write, tmp_path, content, message):
    with pytest.raises((InputError, UsageError), match=message):
        fb.export(write(GRAPHS), tmp_path / "out.csv", genes=write(content, "genes"))
