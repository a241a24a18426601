/* A chaos run on six nodes, as tests/support/chaos.h describes it. It prints lines of "name value",
 * and fails if the run has found a fault or was vacuous.
 *
 *   cluster_chaos SEED ROUNDS REQUESTS [FLAGS]
 */
#include "tests/support/chaos.h"
#include "tests/support/require.h"

int main(int argc, char **argv)
{
    require(argc == 4 || argc == 5);

    struct chaos_result result = chaos_run((struct chaos_setup){
        .seed = strtoull(argv[1], NULL, 10),
        .nodes = 6,
        .rounds = (unsigned)strtoul(argv[2], NULL, 10),
        .requests = strtoull(argv[3], NULL, 10),
        .flags = argv[4],
    });
    const char *verdict = chaos_verdict(&result);

    chaos_print(&result);
    if (verdict)
        fprintf(stderr, "cluster_chaos: %s\n", verdict);
    return verdict ? 1 : 0;
}
