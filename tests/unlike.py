"""Made-up pairs of files that are no tables, or that mislead the guess at their schema."""

import html
import random


def words(rng, count):
    return ["".join(rng.choices("etaoinshrdlucmfw", k=rng.randint(3, 9))) for _ in range(count)]


def hosts(rng):
    """Names whose numbers mostly rise, so that the rank looks like the key. One comes at the top."""
    numbers = rng.sample(range(10**6), 3000)
    names = [f"node{n}.example" for at in range(0, 3000, 25) for n in sorted(numbers[at : at + 25])]
    return ["".join(f"{rank},{name}\n" for rank, name in enumerate(each, 1)) for each in (names[1:], names)]


def projects(rng):
    """Prose with counts in it. A quarter of the projects have new ones."""
    vocabulary, pages = words(rng, 800), ["", ""]
    for name in words(rng, 150):
        about, stars, forks = " ".join(rng.choices(vocabulary, k=14)), rng.randrange(9000), rng.randrange(900)
        links = rng.sample(["Code", "Package", "Docs"], rng.randint(1, 3))
        for age, gain in enumerate((0, rng.randrange(1, 20) * (rng.random() < 1 / 4))):
            pages[age] += f"<details><summary>{name} ({stars + gain} stars) - {about}</summary>\n\n"
            pages[age] += "".join(f"- {link} of {name} ({forks + gain // 4} forks)\n\n" for link in links)
            pages[age] += "</details>\n"
    return pages


def feed(rng):
    """Long items, of which one is new and one is edited, and all are shuffled."""
    vocabulary = words(rng, 1500)

    def paragraph():
        return html.escape(f"<p>{' '.join(rng.choices(vocabulary, k=40))}</p>")

    def written(items):
        return "<rss>\n" + "".join(f"<item>{''.join(item)}</item>\n" for item in items) + "</rss>\n"

    items = [[paragraph() for _ in range(rng.randint(8, 20))] for _ in range(21)]
    old = written(items[:20])
    items[5][3] = paragraph()
    return old, written(rng.sample(items[1:], 20))


def thread(rng):
    """Replies to replies, in one line of JSON. One word is added."""
    text = "".join(f'{{"text": "{" ".join(words(rng, 60))}", "reply": ' for _ in range(100)) + "0" + "}" * 100
    middle = text.index(" ", len(text) // 2)
    return text, text[:middle] + " again" + text[middle:]


def pages(rng):
    """A binary file of pages, with bytes put into some and taken from others."""
    old = bytearray(b"".join(rng.randbytes(900) + bytes(124) for _ in range(60)))
    new = old.copy()
    for _ in range(12):
        at = rng.randrange(len(new))
        new[at : at + rng.randrange(20)] = rng.randbytes(rng.randrange(20))
    return bytes(old), bytes(new)


def pair(make, seed=0):
    return tuple(each if isinstance(each, bytes) else each.encode() for each in make(random.Random(seed)))
