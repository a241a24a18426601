# Makes a manual page of what cli/help.c prints: the overview, or one command's help.

BEGIN { HELP_COLUMN = 26 }

function heading(title) {
    part = title
    print (title ~ /^Examples?$/ ? ".SH EXAMPLES" : ".SH " escape(toupper(title))) > page
}

# A flag, or another name of a list, with the start of its help if that fits on the line.
function print_entry(    has_help, head, words) {
    has_help = substr($0, HELP_COLUMN - 1, 2) ~ ($1 ~ /^--/ ? "  " : ". ")
    head = trim(has_help ? substr($0, 1, HELP_COLUMN) : $0)
    split(head, words, " ")
    print ".TP\n\\fB" escape(words[1]) "\\fI" escape(substr(head, length(words[1]) + 1)) "\\fR" > page
    if (has_help) print escape(trim(substr($0, HELP_COLUMN))) > page
}

function print_command() {
    print ".TP\n\\fBweir\\-" $1 "\\fR(1)\n" escape(trim(substr($0, length($1) + 3))) > page
}

NR == 1 && /^weir [a-z]+: / {
    name = "weir-" substr($2, 1, length($2) - 1)
    begin_page(name, 1, name, substr($0, index($0, ": ") + 2))
    see_also = "\\fBweir\\fR(1)"
    next
}
NR == 1 {
    sub(/^Weir is /, "")
    sub(/\.$/, "")
    begin_page("weir", 1, "weir", $0)
    see_also = "\\fBlibweir\\fR(3)"
    next
}

/^$/ { is_new_paragraph = 1; next }

sub(/^Usage:/, " ") { heading("Synopsis") }
is_new_paragraph && /^[A-Z][^.]*:$/ { heading(substr($0, 1, length($0) - 1)); is_new_paragraph = 0; next }
/^The exit status/ { heading("Exit status") }
part == "Synopsis" && /^[^ ]/ { heading("Description") }

{
    if (part == "Synopsis") print ".br\n.B " escape(trim($0)) > page
    else if (part ~ /^Examples?$/) print ".PP\n" escape(trim($0)) > page
    else if (part == "Commands") print_command()
    else if (/^[^ ]/) print (has_lines[part]++ && is_new_paragraph ? ".PP\n" : "") escape($0) > page
    else if (/^  [^ ]/ && part !~ /^Keys/) print_entry()
    else print escape(trim($0)) > page
    is_new_paragraph = 0
}

END {
    print ".SH SEE ALSO\n" see_also ", and the pages in \\fI/usr/share/doc/weir/docs\\fR" > page
}
