#!/usr/bin/env bash
# Measures a fit under Open MPI, and prints the tables of docs/mpi.md.
# Usage: ranks.sh SKETCHMO DIR, for a release build with the feature mpi. It needs GNU time.
set -euo pipefail
sketchmo=$1 data=$2 scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# fit RANKS ARGUMENTS…: leaves the report, and each rank's peak memory in KiB.
fit() {
    rm -f "$scratch/peaks"
    mpirun --allow-run-as-root --oversubscribe --bind-to none -n "$1" \
        /usr/bin/time -a -o "$scratch/peaks" -f %M "$sketchmo" fit "${@:2}" --json > "$scratch/report"
}
key() { grep -o "\"$1\":[^,}]*" "$scratch/report" | cut -d: -f2; }
megabytes() { awk -v bytes="$1" 'BEGIN { printf "%.1f", bytes / 1e6 }'; }

echo "| ranks | threads a rank | seconds | iterations | peak MB a rank | collectives | MB sent |"
echo "|---|---|---|---|---|---|---|"
for layout in "1 1" "1 2" "2 1" "4 1"; do
    read -r ranks threads <<< "$layout"
    fit "$ranks" "$data/casp.csv" --gamma 0.5 --ridge 0.04573 --threads "$threads"
    printf '| %s | %s | %.1f | %s | %d | %s | %s |\n' "$ranks" "$threads" "$(key seconds)" "$(key iterations)" \
        $(($(sort -n "$scratch/peaks" | tail -1) * 1024 / 1000000)) "$(key collectives)" "$(megabytes "$(key bytes_sent)")"
done

awk 'NR % 10 == 1 && NR <= 20481' "$data/california_housing.csv" > "$scratch/tenth.csv"
echo
echo "| momentum | batch | iterations | collectives | MB sent |"
echo "|---|---|---|---|---|"
for momentum in none nag; do
    for batch in 2 4 8 16; do
        fit 2 "$scratch/tenth.csv" --gamma 0.1 --ridge 0.16 --threads 1 --method cd --block-size 8 \
            --batch-size "$batch" --momentum "$momentum" --beta simple
        echo "| $momentum | $batch | $(key iterations) | $(key collectives) | $(megabytes "$(key bytes_sent)") |"
    done
done
