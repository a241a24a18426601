# shellcheck shell=bash
# What the scripts of docs/reference/sizing.md share.
# shellcheck source=bench/suite/support/traces.sh
source "$(dirname "${BASH_SOURCE[0]}")/traces.sh"

# size TRACE [FLAG...]: the JSON of weir size. Its notes are shown only if it fails.
size() {
    "$weir" size "$@" --output-format json 2>"$scratch/notes" || die "$(cat "$scratch/notes")"
}

# mean NAME, worst NAME: of a figure's samples.
mean() {
    awk '{ sum += $1 } END { printf "%.2f\n", sum / NR }' "$scratch/samples/$1"
}

worst() {
    sort -g "$scratch/samples/$1" | awk 'END { printf "%.2f\n", $1 }'
}
