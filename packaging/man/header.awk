# Makes manual pages of a public header: one for each "/* ---- Title ---- */" section, named after
# its first function, and one for the library, of what comes before. Every other function's name
# leads to its section's page. `library` is the name that pkg-config knows.

function add(text) {
    body = body text "\n"
}

function add_prose(text) {
    if (text == "") {
        add(is_indented ? ".IP" : ".PP")
        return
    }
    if (text ~ /^-E[A-Z]+:/) add(".br")
    else if (match(text, /^[A-Z][a-z]+\.  /)) {
        add(".B " substr(text, 1, RLENGTH - 2))
        text = substr(text, RLENGTH + 1)
    }
    add(escape(text))
}

# A comment that a declaration follows at once describes it, and goes below it.
function end_block(    count, lines, i) {
    is_indented = code != ""
    if (code != "") add(".PP\n.nf\n.ft B\n" code ".ft R\n.fi")
    if (comment != "") {
        count = split(comment, lines, "\n")
        add_prose("")
        for (i = 1; i < count; i++) add_prose(lines[i])
    }
    comment = code = ""
}

# Breaks a declaration between its parameters, to fit a terminal of 80 columns.
function add_code(text,    cut, i) {
    while (length(text) > 71) {
        cut = 0
        for (i = 1; i <= 71; i++) if (substr(text, i, 2) == ", ") cut = i
        if (match(text, / +\/\* /) && RSTART <= 72 && RSTART > 9) cut = RSTART - 1
        if (!cut) break
        code = code escape(substr(text, 1, cut)) "\n"
        text = "        " trim(substr(text, cut + 1))
    }
    code = code escape(text) "\n"
}

function note_function(text) {
    if (text !~ /^[a-z]/ || text ~ /^typedef/ || !match(text, /weir_[a-z0-9_]+\(/)) return
    functions = functions (functions == "" ? "" : ", ") substr(text, RSTART, RLENGTH - 1)
}

function write_page(name, names, summary, text, see_also,    count, list, i, link) {
    begin_page(name, 3, names, summary)
    print ".SH SYNOPSIS\n.nf\n.B #include <" escape(header) ">\n.PP" > page
    print "cc ... $(pkg\\-config \\-\\-cflags \\-\\-libs " escape(library) ")\n.fi" > page
    sub(/^\.PP\n/, "", text)
    printf ".SH DESCRIPTION\n%s.SH SEE ALSO\n%s\n", text, see_also > page
    close(page)

    count = split(names, list, ", ")
    for (i = 2; i <= count; i++) {
        link = folder "/" list[i] ".3"
        print ".so man3/" name ".3" > link
        close(link)
    }
}

function end_section(    name) {
    end_block()
    if (title == "") {
        overview = body
        overview_functions = functions
    } else if (functions != "") {
        name = functions
        sub(/,.*/, "", name)
        write_page(name, functions, title, body, "\\fBlib" escape(library) "\\fR(3)")
        sections = sections ".TP\n\\fB" name "\\fR(3)\n" escape(title) "\n"
    }
    body = functions = ""
}

NR == 1 {
    summary = substr($0, index($0, ": ") + 2)
    sub(/\.$/, "", summary)
    in_comment = 1
    next
}

/^\/\* ---- / {
    end_section()
    title = substr($0, 9)
    sub(/ *(\(.*\) *)?----.*/, "", title)
    title = tolower(substr(title, 1, 1)) substr(title, 2)
    in_comment = $0 !~ /\*\/$/
    next
}

in_comment || /^\/\*/ {
    if (!in_comment) end_block()
    in_comment = !sub(/ *\*\/$/, "")
    sub(/^( \*|\/\*) ?/, "")
    if ($0 != "" || (in_comment && comment != "")) comment = comment $0 "\n"
    next
}

/^$/ || /^#(if|endif|include|define [A-Z_]+_H$)/ || /^extern "C"/ || /^}$/ { end_block(); next }

# A declaration's lines are joined, to be broken anew.
/^[^ ].*\(.*,$/ || declaration != "" {
    declaration = declaration (declaration == "" ? "" : " ") trim($0)
    if (declaration !~ /;$/) next
    $0 = declaration
    declaration = ""
}
{
    note_function($0)
    add_code($0)
}

END {
    end_section()
    name = "lib" library
    write_page(name, name ", " overview_functions, summary, overview ".SH FUNCTIONS\n" sections,
        library == "weir" ? "\\fBweir\\fR(1)" : "\\fBlibweir\\fR(3)")
}
