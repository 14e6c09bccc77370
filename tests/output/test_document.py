"""Blocks as HTML, as Word and as numbers."""

import csv
import io
import time
import zipfile

import docx
import pytest

import ecborrow as ecb
from ecborrow._output import writing
from ecborrow._output.document.blocks import (
    Document,
    Heading,
    Lead,
    Leads,
    Paragraph,
    Picture,
    Table,
)
from ecborrow._output.document.html import as_html
from ecborrow._output.document.numbers import as_csv, as_frame
from ecborrow._output.document.word import as_word
from ecborrow._output.plots.figure import new_figure
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.formats import Numbers, fixed

LABEL, SHOWN = "=1+1 <b>&\x07\ud800", "=1+1 <b>&<U+0007><U+D800>"


def document(label=LABEL):
    blocks = [
        Heading(label, 1),
        Heading("Result"),
        Paragraph(label, "warning"),
        Paragraph(""),
        Items("", [(label, [Numbers("It is 0.3.", "all", share=1 / 3)])]),
        Items("", [("", [label])]),
        Leads("effect", [Lead(label, Numbers("2", estimate=2.25), label)]),
        Table(label, ["arm", "n", "mean"], [[label, "1,200", fixed(-2 / 3)]]),
        Picture(lambda: new_figure(0.2, 1), label, label),
    ]
    return Document.of(label, {"result": blocks, "empty": []})


def test_word_has_real_structure_and_labels_stay_text():
    content = as_word(document())
    word = docx.Document(io.BytesIO(content))
    styled = [(p.style.name, p.text) for p in word.paragraphs if p.text]
    assert styled == [
        ("Heading 1", SHOWN),
        ("Heading 2", "Result"),
        ("Warning", SHOWN),
        ("Item", f"{SHOWN}\tIt is 0.3."),
        ("List Bullet", SHOWN),
        ("Caption", SHOWN),
        ("Small", SHOWN),
    ]
    cells = word.tables[1].rows[1].cells
    assert [cell.text for cell in cells] == [SHOWN, "1,200", "-0.667"]
    assert cells[1].paragraphs[0].style.name == "Table Number"
    assert len(word.element.xpath("//w:tr[1]/w:trPr/w:tblHeader")) == len(word.tables)
    assert word.element.xpath("//wp:docPr/@descr") == [SHOWN]
    assert not word.element.xpath("//w:fldSimple | //w:instrText")
    assert b'"PAGE"' in zipfile.ZipFile(io.BytesIO(content)).read("word/footer1.xml")


def test_word_has_the_same_bytes_on_another_day(monkeypatch):
    today, later = as_word(document()), time.time() + 1e6
    monkeypatch.setattr(time, "time", lambda: later)
    assert as_word(document()) == today


def test_html_escapes_every_label_and_has_no_empty_section():
    page = as_html(document())
    assert page.count("=1+1 &lt;b&gt;&amp;&lt;U+0007&gt;") == page.count("=1+1") == 11
    assert "empty" not in page


def test_the_numbers_are_unrounded():
    assert as_frame(document("A")).to_numpy().tolist() == [
        ["Result", "all", "A", "share", 1 / 3],
        ["Result", "A", "effect", "estimate", 2.25],
        ["A", "A", "n", "n", 1200],
        ["A", "A", "mean", "value", -2 / 3],
    ]


@pytest.mark.parametrize("label", ["=1+1", "+1", "-A1", "@SUM(1)", " =1", "\t=1"])
def test_csv_guards_a_label_but_not_a_negative_number(label):
    *_, last = csv.reader(io.StringIO(as_csv(as_frame(document(label)))))
    assert last == [f"'{label}", f"'{label}", "mean", "value", repr(-2 / 3)]


def test_word_without_its_library_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setattr(writing, "find_spec", lambda _: None)
    with pytest.raises(ecb.EcborrowError, match="pip install python-docx"):
        writing.write_report(tmp_path / "a.docx", document())
    assert not list(tmp_path.iterdir())
