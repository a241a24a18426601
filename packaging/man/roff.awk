# What both kinds of manual page need. Pages go to the folder `folder`.

# Makes text safe as part of a line of roff.
function escape(text,    safe, i, letter) {
    for (i = 1; i <= length(text); i++) {
        letter = substr(text, i, 1)
        if (letter == "\\") safe = safe "\\e"
        else if (letter == "-") safe = safe "\\-"
        else if (letter == "'") safe = safe "\\(aq"
        else if (letter == "\"") safe = safe "\\(dq"
        else safe = safe letter
    }
    return safe ~ /^\./ ? "\\&" safe : safe
}

function trim(text) {
    sub(/^ +/, "", text)
    sub(/ +$/, "", text)
    return text
}

# Names and flags must not be hyphenated, nor lines stretched around them.
function begin_page(name, section, names, summary) {
    page = folder "/" name "." section
    print ".TH " toupper(name) " " section " \"\" \"Weir " version "\" \"Weir Manual\"" > page
    print ".nh\n.ad l\n.SH NAME\n" escape(names) " \\- " escape(summary) > page
}
