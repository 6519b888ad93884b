"""What the formats are called: in `--format`, and at the end of a file's name."""

FORMATS = ("lines", "csv", "tsv", "json", "jsonl", "m3u")

EXTENSIONS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".json": "json",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".m3u": "m3u",
    ".m3u8": "m3u",
}
"""Any other file holds lines."""
