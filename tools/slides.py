"""Check each week's deck against its lessons, and lay it out for Quarto."""

import re
from decimal import Decimal

import pages
from pages import Cell, Pages

SYLLABUS = "course/syllabus.ipynb"
EMBED = re.compile(r"^\{\{< *embed +([\w./-]+)#([\w-]+)( +echo=true)? *>\}\} *$", re.M)
NOTES = re.compile(r"^::: *\{\.notes\} *\n(.*?)^::: *$", re.M | re.S)
TAKEAWAY = re.compile(r"^\*\*Takeaway:\*\*(?=\s*\S)", re.M)
NUMBER = re.compile(r"(\d{1,3}(?:,\d{3})+(?!\d)(?:\.\d+)?|\d*\.\d+|\d+)( ?%)?")
CLASS_QUESTION = "Question for the class"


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


def spaced(text: str) -> str:
    "Pandoc needs a blank line around an embed, and before a block of notes."
    text = TAKEAWAY.sub(r"\n\g<0>", EMBED.sub(r"\n\g<0>\n", NOTES.sub(r"\n\g<0>", text)))
    return re.sub(r"(?m)^\*\*Takeaway:.*(\n(?!:::).+)*", r"::: {.takeaway}\n\g<0>\n:::", text)


def deck(week: int, every: Pages) -> str:
    "The source of a week's slides, for the folder slides/."
    check_deck(week, every)
    page = deck_page(week)
    cells = pages.shown(every[page])
    name, question, rest = pages.title(cells)
    back = f'<a href="../{page.removesuffix(".ipynb")}.html" class="to-site">Back to the site</a>'
    front = {"title": name, "subtitle": question, "search": False}
    front["format"] = {"revealjs": {"footer": back}}
    if notes := NOTES.findall(rest):
        front["title-slide-attributes"] = {"data-notes": notes[0].strip()}
    body = "\n\n".join(spaced(cell["source"]) for cell in cells[1:])
    body = pages.relinked(body, page, lambda target, anchor: f"../{target}{anchor}")
    return f"{pages.front_matter(front)['source']}\n\n{body.replace('embed ../../', 'embed ../')}\n"
