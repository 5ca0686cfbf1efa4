"""What the type of a GTF or GFF3 row means, by its name or accession in the Sequence Ontology.

The accessions are those of each term and its kinds in the release of 2015-11-24 (Eilbeck et al.,
"The Sequence Ontology: a tool for the unification of genome annotations").
"""

import re
from enum import IntEnum
from functools import lru_cache


class Feature(IntEnum):
    """The kinds of row. Where several share an id, the first here describes the transcript."""

    MRNA = 0
    """`mRNA` and `transcript`, whose rows say nothing of their splicing."""
    RNA = 1
    """Any other transcript. Annotators list a tRNA or rRNA of one exon by this row alone."""
    GENE = 2
    OTHER = 3
    EXON = 4
    EXON_SUBTYPE = 5
    """Such as `coding_exon`, which some files list beside the exon that it is part of."""
    EXON_PART = 6
    """A CDS, a UTR or a codon."""
    INTRON = 7


_NAMES = {
    Feature.MRNA: r"mrna|transcript",
    Feature.EXON: r"(pseudogenic_)?exon",
    Feature.OTHER: r"sequence_vari\w+",
    Feature.EXON_SUBTYPE: r"(?!\w+_of_exon)\w+_exon|exon_of_single_exon_gene",
    Feature.GENE: r"\w*gene(_(with|silenced)_\w+)?",
    Feature.EXON_PART: (
        r"(\w+_)?cds|cds_(?!region)\w+|(\w*|[35]'[_-]?)utr[35]?|untranslated_region\w*"
        r"|\w*(start|stop)_codon|\w*coding_region_of_exon|\w+_exon_(non)?coding_region"
    ),
    Feature.RNA: (
        r"\w*(rna|transcript)|\w*(rna|transcript)_(with|bound|by|recoded)_\w+|r?rna_[0-9]\w*"
        r"|ribozyme|terra|aria|(anti_)?arret|mor|lor"
    ),
    Feature.INTRON: r"(\w+_)?intron",
}
_ACCESSIONS = {
    Feature.MRNA: ("234 673"),
    Feature.EXON: ("147 507"),
    Feature.RNA: (
        "12 13 78 79 108 118 120 185 209 210 211 212 213 214 215 216 217 218 219 220 221 222 223 "
        "224 225 226 227 228 229 230 231 232 233 252 253 254 255 256 257 258 259 260 261 262 263 "
        "264 265 266 267 268 269 270 271 272 273 274 275 276 278 279 282 321 325 329 335 370 372 "
        "374 375 376 377 378 379 383 384 385 386 387 388 389 390 391 392 393 394 395 396 397 398 "
        "399 403 404 405 407 454 479 483 516 580 582 584 586 589 590 593 594 595 596 602 631 632 "
        "633 634 635 644 645 646 647 650 651 652 653 655 665 681 716 734 766 777 778 861 862 871 "
        "872 873 874 929 932 989 990 995 1000 1001 1002 1035 1036 1171 1178 1179 1187 1463 1503 "
        "1800 1801 1870 1877 1903 1904 1905 1923 1924 1925 1926 1927 2022 2031 2032 2033 2034 "
        "2035 2036 2037 2038 2039 2040 2041 2042 2043 2095 2111 2112 2113 2114 2115 2116 2118 "
        "2120 2128 2129 2130 2131 2132 2138 2139 5837 5841 5843 5856 5857 1001187 1001197 1001261 "
        "1001264 1001265"
    ),
    Feature.GENE: ("111 336 704 1217 1263"),
    Feature.EXON_SUBTYPE: ("4 195 198 200 201 202 444 445 464 5845"),
    Feature.EXON_PART: (
        "196 197 203 204 205 241 242 316 318 319 484 486 680 935 1214 1215 1384 1896 2071 2087 "
        "1001246 1001247 1001249 1001251 1001254 1001259 1001269 1001273"
    ),
    Feature.INTRON: (
        "184 188 190 191 192 295 381 382 406 446 447 448 587 588 603 662 666 1213 1216 1958 "
        "1001271 1001272"
    ),
}
_BY_ACCESSION = {
    f"so:{int(number):07}": feature
    for feature, numbers in _ACCESSIONS.items()
    for number in numbers.split()
}


@lru_cache(maxsize=1024)
def feature_of(name: str) -> Feature:
    """The kind of row that has this in its third field."""
    name = name.strip(' "').lower()
    named = (feature for feature, pattern in _NAMES.items() if re.fullmatch(pattern, name))
    return _BY_ACCESSION.get(name, next(named, Feature.OTHER))
