# shellcheck shell=bash
# What the scripts on admission share. Each takes [FOLDER [TRACE...]], where FOLDER has the traces
# as NAME.csv.zst. Flash is a tenth of a trace's footprint, and the DRAM tier is DRAM_SHARE (0.01)
# of flash.
# shellcheck source=bench/suite/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

folder=${1:-${WEIR_TEST_DATA:+$WEIR_TEST_DATA/traces}}
[[ -d $folder ]] || die "name a folder that has traces"
dram_share=${DRAM_SHARE:-0.01}
names=("${@:2}")
replays=()

# default_names [TRACE...]: these, or else all in the folder, unless the user has named some.
default_names() {
    ((${#names[@]})) || names=("$@")
    ((${#names[@]})) || mapfile -t names < <(basename -s .csv.zst -a "$folder"/*.csv.zst)
}

# flash_bytes TRACE
flash_bytes() {
    local known=$scratch/$1.footprint
    [[ -s $known ]] || footprint "$folder/$1.csv.zst" >"$known"
    echo $(($(<"$known") / 10))
}

# start_replay TRACE LABEL [FLAG...]: in the background, until await_replays.
start_replay() {
    local bytes
    bytes=$(flash_bytes "$1")
    TMPDIR=$scratch "$weir" replay "$folder/$1.csv.zst" --output-format=json --device-size="$bytes" \
        --dram-fifo="$(calculate "int($bytes * $dram_share)")" "${@:3}" \
        >"$scratch/$1-$2.json" 2>"$scratch/$1-$2.notes" &
    replays+=($!)
}

await_replays() {
    local pid
    for pid in "${replays[@]}"; do
        wait "$pid" || die "a replay failed: $(cat "$scratch"/*.notes)"
    done
    replays=()
}

# measured TRACE LABEL FIELD
measured() {
    jq -e ".$3" "$scratch/$1-$2.json"
}

# compared TRACE LABEL OTHER_LABEL FIELD: the first's figure over the other's.
compared() {
    ratio "$(measured "$1" "$2" "$4")" "$(measured "$1" "$3" "$4")"
}

# geometric_mean NAME
geometric_mean() {
    awk '{ sum += log($1) } END { print exp(sum / NR) }' "$scratch/samples/$1"
}
