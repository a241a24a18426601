# shellcheck shell=bash
# The real traces, in $WEIR_TEST_DATA/traces, and synthetic TTLs for them.
# shellcheck source=bench/suite/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

traces=${WEIR_TEST_DATA:?must name the folder that has traces/}/traces

# with_ttls TRACE none|CLUSTER:SECONDS: prints the path of the trace, spread over so many seconds
# and with the mix of TTLs of that Twitter cluster.
with_ttls() {
    local ttls
    if [[ $2 == none ]]; then
        echo "$1"
        return
    fi
    ttls=$(awk -F'\t' -v name="${2%:*}" '$1 == name { print $6 }' "$traces/twitter-clusters.tsv")
    "$build/bench/add_ttls" "$1" "$ttls" "${2#*:}" >"$scratch/trace.csv"
    echo "$scratch/trace.csv"
}
