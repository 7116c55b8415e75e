import gzip

import pytest

from d2dsim import InputError
from d2dsim.common.graphs import Edge, Stage
from d2dsim.files.graphs import read_graph

DOT = """// written as daggen writes
digraph G {
  3 [size="500", alpha="0.10"]
  1 [size="100", alpha="0.14"]
  1 -> 3 [size ="16"]
  1 -> 3 [size ="16"]
  1 -> 2 [size ="0"]
  2 [size="2e2", alpha="0.11"]
  4 [size="0", alpha="0.04"]
}
"""
DAX = """<?xml version="1.0" encoding="UTF-8"?>
<adag xmlns="http://pegasus.isi.edu/schema/DAX" version="2.1">
  <job id="join" name="é" runtime="0.5">
    <uses file="left" link="input" size="999"/>
    <uses file="right" link="input" size="20"/>
    <uses file="final" link="output" size="3"/>
  </job>
  <job id="split" runtime="2">
    <uses file="raw" link="input" size="100"/>
    <uses file="left" link="output" size="10"/>
    <uses file="right" link="output" size="20"/>
    <uses file="log" link="output" size="1"/>
  </job>
  <job id="wait" runtime="0"><uses name="raw" link="input" size="101"/></job>
  <child ref="join"><parent ref="split"/><parent ref="wait"/><parent ref="split"/></child>
</adag>
"""


@pytest.fixture
def read(tmp_path):
    def read(content, unit=None):
        (tmp_path / "g").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(tmp_path / "g", "g", unit)

    return read


def test_dot_has_operations_and_bytes_and_counts_a_repeated_edge_once(read):
    graph = read(DOT)
    assert graph.stages == (Stage("1", 100), Stage("3", 500), Stage("2", 200), Stage("4", 0))
    assert graph.edges == (Edge(0, 1, 128), Edge(0, 2, 0))
    assert read(DOT, 3).cycles == 2400


def test_dot_may_have_defaults_chains_and_comments(read):
    graph = read(
        'strict DiGraph "my graph" { rankdir=LR; node [size=4]; edge [size=1] /* all */\n'
        '# note\n"a b"; nodes [size=2.5][label="x]"]; nodes [shape=box]; c; "a b"->nodes->c }'
    )
    assert graph.stages == (Stage("a b", 4), Stage("nodes", 2.5), Stage("c", 4))
    assert graph.edges == (Edge(0, 1, 8), Edge(1, 2, 8))


def test_sizes_beside_expect_size_need_their_cycles(read):
    text = DOT.replace("alpha", 'expect_size="7", alpha')
    with pytest.raises(InputError, match=r"size is bytes.*cycles_per_unit"):
        read(text)
    assert read(text, 10).cycles == 8000


def test_dax_takes_edges_inputs_and_results_from_its_files(read):
    graph = read(DAX)
    assert graph.stages == (
        Stage("split", 2e9, 800, 8),
        Stage("wait", 0, 808, 0),
        Stage("join", 5e8, 0, 24),
    )
    assert graph.edges == (Edge(0, 2, 240), Edge(1, 2, 0))
    assert read(DAX, 10).cycles == 25


@pytest.mark.parametrize("text", [DOT, DAX])
def test_a_file_reads_the_same_however_it_was_saved(read, text):
    clean = read(text)
    for content in (text.encode("utf-16"), text.encode("utf-8-sig"), gzip.compress(text.encode())):
        assert read(content) == clean
    assert read("\r\n" + text.replace("\n", "\r\n")) == clean


ENTITY = '<!DOCTYPE adag [<!ENTITY a "2">]>\n<adag><job id="a" runtime="&a;"/></adag>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DOT.replace("4 [", "3 -> 1 [size=1] 4 ["), "a cycle, (1 -> 3 -> 1|3 -> 1 -> 3)"),
        (DOT.replace("-> 2", "-> 9"), 'names an unknown stage, "9"'),
        (DOT.replace('"500"', '"-5"'), 'the stage "3" has the size "-5", which is negative'),
        (DOT.replace('"500"', '"1,500"'), "is not a number"),
        (DOT.replace('size ="0"', ""), 'the edge from "1" to "2" has no size'),
        (DOT.replace('"16"', '"8"', 1), "is given twice, with different sizes"),
        (DOT.replace("4 [", "3 ["), 'the stage "3" is given twice'),
        (DOT[:-3], "is not as in daggen's DOT"),
        ("graph { a -- b }", 'line 1, "graph { a -- b }", is not as in'),
        ("", "is empty"),
        ("digraph {}", "at least one stage"),
        (DAX.replace('"0.5"', '"-0.5"'), 'line 3: the job "join" has the runtime "-0.5", which is'),
        (DAX.replace('"100"', '"-1"'), 'the file "raw" of the job "split" has the size "-1"'),
        (DAX.replace('ref="wait"', 'ref="rest"'), 'names an unknown stage, "rest"'),
        (DAX.replace('id="wait"', 'id="split"'), 'two stages called "split"'),
        (DAX[:-20], "damaged or cut short"),
        ("<html></html>", "the root <html>"),
        (ENTITY, "no entity is expanded"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("frame", "line"),
    [("digraph {%s}", "%d [size=1]"), ("<adag>%s</adag>", '<job id="%d" runtime="1"/>')],
)
def test_too_many_stages_are_refused(read, frame, line):
    with pytest.raises(InputError, match="at most 10,000 stages"):
        read(frame % "\n".join(line % number for number in range(10_001)))
