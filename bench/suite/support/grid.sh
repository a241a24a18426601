# shellcheck shell=bash
# What the comparisons of policies share: the real traces, and tables with a policy in each row.
# shellcheck source=bench/suite/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

folder=${1:-${WEIR_TEST_DATA:+$WEIR_TEST_DATA/traces}}
traces=("$folder"/*.csv.zst)
[[ -f ${traces[0]} ]] || die "name a folder that has traces, as NAME.csv.zst"

# trace_name PATH
trace_name() {
    basename "$1" .csv.zst
}

# simulate UNIT SIZES POLICY...: for every trace, lines of tab-separated fields:
# policy, trace, size in percent, miss ratio, bytes written.
simulate() {
    local trace policies
    policies=$(IFS=, && echo "${*:3}")
    for trace in "${traces[@]}"; do
        "$weir" sim "$trace" --unit="$1" --size="$2" --policy="$policies" --output-format=json |
            jq -r --arg trace "$(trace_name "$trace")" '.results[] |
                [.policy, $trace, .size_percent, .miss_ratio, .flash_bytes_written // 0] | @tsv'
    done
}

# grid CORNER: a table from lines of row, column and text. Rows and columns keep their first order.
grid() {
    awk -F'\t' -v corner="$1" '
        !($1 in has_row) { has_row[$1]; rows[++row_count] = $1 }
        !($2 in has_column) { has_column[$2]; header = header " " $2 " |"; columns[++column_count] = $2 }
        { cell[$1, $2] = $3 }
        END {
            printf "| %s |%s\n|---|", corner, header
            for (c = 1; c <= column_count; c++) printf "--:|"
            for (r = 1; r <= row_count; r++) {
                printf "\n| `%s` |", rows[r]
                for (c = 1; c <= column_count; c++) printf " %s |", cell[rows[r], columns[c]]
            }
            print ""
        }'
}

# miss_grid RESULTS BASE: from the output of simulate, miss ratios at 10% with each trace's lowest in
# bold (but for belady's), and at each size their geometric mean over that of the policy BASE.
miss_grid() {
    awk -F'\t' -v base="$2" '
        NR == FNR {
            logs[$1, $3] += log($4)
            runs[$1, $3]++
            if ($3 == 10 && $1 != "belady" && (!($2 in best) || $4 < best[$2])) best[$2] = $4
            next
        }
        $3 == 10 {
            text = sprintf("%.3f", $4)
            print $1 "\t" $2 "\t" (text == sprintf("%.3f", best[$2]) ? "**" text "**" : text)
        }
        !seen[$1, $3]++ {
            means = means sprintf("%s\tover `%s` at %s%%\t%.3f\n", $1, base, $3,
                                  exp((logs[$1, $3] - logs[base, $3]) / runs[$1, $3]))
        }
        END { printf "%s", means }' "$1" "$1" | grid policy
}
