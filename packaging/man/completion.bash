# shellcheck shell=bash
# Completion for weir. It asks the command's own help, and so knows just what that version takes.

# The words that the help of flag $2, in the text $1, lists as "a, b or c".
_weir_choices() {
    local help word='[a-z][A-Za-z0-9:-]*'

    help=$(sed -n "/^  $2 /,/^  --/{/^  $2 /{s/^  $2 [^ ]*//p;d};/^   /p}" <<<"$1" | tr -s ' \n' ' ')
    help=${help/ (the default)/}
    [[ $help =~ (^|:)\ (($word,\ )*$word,?\ or\ $word)(\ \(|\ for|\ ?$|[,\;]) ]] || return 0
    help=${BASH_REMATCH[2]//,/}
    echo "${help/ or / }"
}

_weir() {
    local program=$1 current=${COMP_WORDS[COMP_CWORD]} flag=${COMP_WORDS[COMP_CWORD - 1]}
    local help words

    # The shell splits --flag=value into three words.
    if [[ $current == = ]]; then
        current=""
    elif [[ $flag == = ]]; then
        flag=${COMP_WORDS[COMP_CWORD - 2]}
    fi

    if ((COMP_CWORD == 1)) || [[ ${COMP_WORDS[1]} == help ]]; then
        words=$("$program" --help 2>/dev/null | sed -n '/^Commands:$/,/^$/s/^  \([a-z]*\) .*/\1/p')
        [[ $current != -* ]] || words="--help --version"
    elif ! help=$("$program" "${COMP_WORDS[1]}" --help 2>/dev/null); then
        words=""
    elif [[ $current == -* ]]; then
        words=$(sed -n '/^  --/{s/^\(  --[^ ]*\) [^-].*/\1/;p}' <<<"$help")
    elif [[ $flag =~ ^--[a-z-]+$ ]]; then
        words=$(_weir_choices "$help" "$flag")
    fi

    # With no words, the shell offers file names.
    mapfile -t COMPREPLY < <(compgen -W "${words:-}" -- "$current")
}

complete -o default -F _weir weir
