"""Make a week's slides from its deck in nbs/course/lectures/.

python tools/slides.py WEEK FOLDER    check the deck, and write FOLDER/weekWEEK.html
"""

import html
import re
import sys
from decimal import Decimal
from pathlib import Path

import pages
from pages import Address, Cell, Pages
from smalldocs.markdown import render
from smalldocs.notebook import output_html
from vendor import vendor

TEMPLATE = Path(__file__).with_name("slides.html")
SYLLABUS = "course/syllabus.ipynb"
EMBED = re.compile(r"^\{\{< *embed +([\w./-]+)#([\w-]+)( +echo=true)? *>\}\} *$", re.M)
NOTES = re.compile(r"^::: *\{\.notes\} *\n(.*?)^::: *$", re.M | re.S)
TAKEAWAY = re.compile(r"^\*\*Takeaway:\*\*(?=\s*\S)", re.M)
NUMBER = re.compile(r"(\d{1,3}(?:,\d{3})+(?!\d)(?:\.\d+)?|\d*\.\d+|\d+)( ?%)?")
CLASS_QUESTION = "Question for the class"
# What a deck loses without each library, and the tags that load it.
LIBRARIES = {
    "katex": (
        "formulas will show as TeX",
        '<link rel="stylesheet" href="katex/katex.min.css">\n'
        '<script src="katex/katex.min.js"></script>\n'
        '<script src="katex/contrib/auto-render.min.js"></script>',
    ),
    "reveal.js": (
        "slides will be one long page",
        '<link rel="stylesheet" href="reveal.js/reveal.css">\n'
        '<script src="reveal.js/reveal.js"></script>\n'
        '<script src="reveal.js/plugin/notes/notes.js"></script>',
    ),
}


class DeckError(ValueError):
    "A deck breaks a rule. The message lists every fault, with its slide."


def deck_page(week: int) -> str:
    return f"course/lectures/week{week}.ipynb"


def decks(every: Pages) -> dict[str, str]:
    "Each deck's page, and the file that holds its slides."
    return {deck_page(week): f"slides/week{week}.html" for week in weeks(every[SYLLABUS])}


def weeks(syllabus: list[Cell]) -> dict[int, list[str]]:
    "Each week's lessons, from the second column of the syllabus's schedule."
    text = "\n".join(cell["source"] for cell in syllabus)
    rows = re.findall(r"^\| (\d+) \|([^|]*)\|", text, re.M)
    lessons = {int(week): pages.linked(SYLLABUS, column) for week, column in rows}
    return {week: listed for week, listed in lessons.items() if listed}


def numbers(text: str) -> dict[str, Decimal]:
    "Each number as it is written, and its value. Signs are ignored, and 95% is 0.95."
    text = re.sub(r"(?<=\d)(\{,\}|\\,|_)(?=\d{3})", ",", text).replace("\\%", "%")
    text = re.sub(r"\]\([^)\s]*\)", "]", text)  # A link's address is not read out.
    return {
        found[0]: Decimal(found[1].replace(",", "")) / (100 if found[2] else 1)
        for found in NUMBER.finditer(text)
    }


def can_drift(written: str) -> bool:
    "Small whole numbers count rows and minutes. Any other number is taken to be a result."
    return not re.fullmatch(r"\d{1,2}", written)


def readable(cell: Cell) -> str:
    "What a reader of the lesson sees of a cell: its words, caption, open code and outputs."
    parts = [cell["marks"].get("fig-cap", "")]
    if cell["marks"].get("code-fold") != "true" and cell["marks"].get("echo") != "false":
        parts.append(cell["source"])
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        if "text/html" in data:
            parts.append(re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", "".join(data["text/html"])))
        elif not pages.is_picture(output):
            parts.append(
                "".join(output.get("text") or data.get("text/markdown") or data["text/plain"])
            )
    return "\n".join(parts)


def embedded(embed: re.Match[str], every: Pages) -> Cell | None:
    "The lesson's cell that an `embed` names."
    lesson = every.get(pages.link_target(deck_page(1), embed[1]), [])
    return next((cell for cell in lesson if cell["marks"].get("label") == embed[2]), None)


def faults_in_slide(cell: Cell, every: Pages) -> list[str]:
    text, faults = cell["source"], []
    if cell["cell_type"] != "markdown" or not text.startswith("## "):
        faults.append("a slide is a Markdown cell that starts with `## A heading`")
    if not any(note.strip() for note in NOTES.findall(text)):
        faults.append("it has no `::: {.notes}` block")
    if "{{<" in EMBED.sub("", text):
        faults.append("write `{{< embed PATH#LABEL >}}` on a line of its own")
    for embed in EMBED.finditer(text):
        source = embedded(embed, every)
        if source is None:
            faults.append(f"{embed[1]} has no cell with `#| label: {embed[2]}`")
        elif not source["outputs"] and not embed[3]:
            faults.append(f"{embed[2]} has no stored output: run {embed[1]}")
        elif pages.has_figure(source) and not TAKEAWAY.search(NOTES.sub("", text)):
            faults.append("a figure needs a line that starts with `**Takeaway:**`")
    return faults


def check_deck(week: int, every: Pages) -> None:
    "Raise DeckError unless the deck keeps every rule."
    page, lessons = deck_page(week), weeks(every[SYLLABUS]).get(week)
    if not lessons:
        raise DeckError(f"The syllabus lists no lesson for week {week}.")
    if missing := [name for name in (page, *lessons) if name not in every]:
        raise DeckError(f"Week {week} needs nbs/{missing[0]}, which does not exist.")
    text = "\n".join(readable(cell) for name in lessons for cell in pages.shown(every[name]))
    known, cells, faults = set(numbers(text).values()), pages.shown(every[page]), []
    if not re.match(rf"# Week {week}: .+\n\n> \S", cells[0]["source"]):
        faults.append(f"The first cell must be `# Week {week}: title`, then `> the question`.")
    if not any(cell["source"].startswith(f"## {CLASS_QUESTION}") for cell in cells):
        faults.append(f'No slide is headed "{CLASS_QUESTION}".')
    for place, cell in enumerate(cells, start=1):
        found = faults_in_slide(cell, every) if place > 1 else []
        stated = numbers(EMBED.sub("", cell["source"]))
        if strays := [n for n, value in stated.items() if can_drift(n) and value not in known]:
            found.append(f"the week's lessons nowhere show {', '.join(strays)}")
        heading = cell["source"].partition("\n")[0].lstrip("# ")
        faults += [f"Slide {place} ({heading}): {fault}." for fault in found]
    if faults:
        raise DeckError("\n  ".join([f"nbs/{page} cannot be built.", *faults]))


def with_embeds(text: str, every: Pages) -> str:
    "Put each lesson's stored output in place of its `embed`. The takeaway replaces the caption."

    def outputs(embed: re.Match[str]) -> str:
        cell = embedded(embed, every)
        options = {"fig-alt": pages.mark(cell, "fig-alt")}
        code = [f"```python\n{cell['source']}\n```\n"] if embed[3] else []
        return "\n".join(["", *code, *(output_html(each, options) for each in cell["outputs"])])

    return EMBED.sub(outputs, TAKEAWAY.sub(r"\n\g<0>", text))


def as_page(cells: list[Cell], every: Pages) -> list[Cell]:
    "A deck as a page to read, with each `embed` as a cell and the notes in view."
    result = []
    for cell in pages.shown(cells):
        text = NOTES.sub(r'\n::: {.callout-note title="Notes"}\n\1:::', cell["source"])
        text, start = TAKEAWAY.sub(r"\n\g<0>", text), 0
        for embed in EMBED.finditer(text):
            source = embedded(embed, every)
            marks = {"fig-alt": pages.mark(source, "fig-alt"), "fig-cap": ""}
            marks |= {} if embed[3] else {"echo": "false"}
            result += [
                pages.markdown(text[start : embed.start()].strip()),
                source | {"marks": marks},
            ]
            start = embed.end()
        result.append(pages.markdown(text[start:].strip()))
    return result


def to_html(text: str) -> str:
    return render(text, {"code_copy": False})


def slide(heading: str, text: str, every: Pages, kind: str = "") -> str:
    # The zero-width space keeps a heading such as "1. Match" from becoming a list.
    title = re.sub(r"</?p>", "", to_html(f"&#8203;{heading}")).strip().lstrip("\u200b")
    body = to_html(with_embeds(NOTES.sub("", text), every))
    body = body.replace("<p><strong>Takeaway:", '<p class="takeaway"><strong>Takeaway:')
    notes = to_html("\n".join(NOTES.findall(text)))
    return (
        f'<section class="{kind}"><div class="frame"><h2>{title}</h2>'
        f'<div class="body">{body}</div></div><aside class="notes">{notes}</aside></section>'
    )


def deck(week: int, every: Pages, libraries: list[str], address: Address | None = None) -> str:
    "A week's slides as one page."
    check_deck(week, every)
    page = deck_page(week)
    texts = [pages.relinked(cell["source"], page, address) for cell in pages.shown(every[page])]
    cells = [pages.markdown(text) for text in texts]
    name, question, rest = pages.title(cells)
    slides = [slide(name, f"{question}\n\n{rest}", every, "title")]
    for cell in cells[1:]:
        heading, _, text = cell["source"].partition("\n")
        slides.append(slide(heading.removeprefix("## "), text, every))
    fields = {
        "title": html.escape(name),
        "libraries": "\n".join(LIBRARIES[library][1] for library in libraries),
        "slides": "\n".join(slides),
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda m: fields[m[1]], TEMPLATE.read_text(encoding="utf-8"))


def write_decks(
    folder: Path, every: Pages, address: Address | None = None, only: int | None = None
) -> None:
    "Write every week's slides, or only one week's, with the libraries that they load."
    folder.mkdir(parents=True, exist_ok=True)
    found = [name for name, (loss, _) in LIBRARIES.items() if vendor(name, folder, loss)]
    for week in weeks(every[SYLLABUS]) if only is None else [only]:
        (folder / f"week{week}.html").write_text(
            deck(week, every, found, address), encoding="utf-8"
        )


if __name__ == "__main__":
    if len(sys.argv) != 3 or not sys.argv[1].isdigit():
        sys.exit(__doc__)
    try:
        write_decks(Path(sys.argv[2]), pages.all_pages(), only=int(sys.argv[1]))
    except DeckError as error:
        sys.exit(str(error))
    print(f"Wrote {Path(sys.argv[2], f'week{sys.argv[1]}.html')}.")
