"""Files that between them use every feature of every format's encoding."""

FILES = {
    "plain.txt": "ann\n# no comment\n zoë \nann\n".encode(),
    "ranks.csv": b"rank,player,score,team\n1,ann,9.50,red\n2,bob,007,\n2,cy,007,blue\n7,di,NA,red\n",
    "narrow.csv": b"player\nann\nbob\n",
    "quoted.csv": b'"rank","player"\n"1","ann"\n"2","bob"\n"3",cy\n"4","d""i"\n',
    "ragged.csv": b'score,player,team\n9,ann,red\n8\n7,"bob",red\n6,"two\nlines",red,extra\n5,di\n',
    "short_rows.csv": b"player,team\nann,red\nbob\ncy,\ndi,red\n",
    "widest_ranks.csv": b"rank,player\n-1152921504606846976,ann\n1152921504606846976,bob\n",
    "too_wide_ranks.csv": b"rank,player\n1,ann\n1152921504606846977,bob\n",
    "ranks.tsv": b"player\tposition\tnote\nann\t1\ta, b\nbob\t2\t\ncy\t4\tc\n",
    "strings.json": '["ann", "zoë", "two\\nlines"]\n'.encode(),
    "numbers.json": b"[10, 2.50, 3e1]\n",
    "escaped.json": b'["zo\\u00eb", "ren\\u00e9"]\n',
    "wrapped.json": (
        b'{"tags": ["a"], "top": [\n  {"rank": 1, "name": "ann", "score": 9.50, "more": {"a": [1]}},\n'
        b'  {"rank": 2, "name": "bob", "score": null, "more": true},\n'
        b'  {"name": "cy", "rank": "4"}\n], "date": "today"}\n'
    ),
    "rows.jsonl": b'{"rank":1,"id":17,"up":true}\n{"rank":2,"id":4,"up":false}\n{"id":9,"rank":2}\n',
    "list.m3u": (
        b"#EXTM3U\n#PLAYLIST:Top\n#EXTENC:UTF-8\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:9\n"
        b"#EXT-X-MEDIA-SEQUENCE:0\n#EXT-X-PLAYLIST-TYPE:VOD\n"
        b"#EXTINF:1,One\n#EXTGRP:a\none.mp3\ntwo.mp3\n#EXTINF:3,Three\nthree.mp3\n#EXT-X-ENDLIST\n"
    ),
}
