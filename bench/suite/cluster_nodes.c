/* Runs a cluster until standard input ends. Once all nodes are active, it prints the first one's
 * process id, HTTP port and admin port.
 *
 *   cluster_nodes NODES ORIGIN_PORT FLAGS
 */
#include "tests/support/require.h"
#include "tests/support/testbed.h"

int main(int argc, char **argv)
{
    require(argc == 4);

    struct testbed *testbed = testbed_new((struct testbed_setup){
        .nodes = (unsigned)strtoul(argv[1], NULL, 10),
        .origin_port = (uint16_t)strtoul(argv[2], NULL, 10),
        .flags = argv[3],
    });
    const struct testbed_node *first = testbed->nodes;

    printf("%d %u %u\n", (int)first->server->pid, first->http_port, first->admin_port);
    require(fflush(stdout) == 0);
    while (getchar() != EOF)
        continue;
    testbed_free(testbed);
    return 0;
}
