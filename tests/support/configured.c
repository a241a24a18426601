#include "tests/support/configured.h"

#include <signal.h>

static struct mock_origin *origin;

const char *replace_all(const char *text, const char *old, const char *new)
{
    const char *done = "";

    for (const char *at; (at = strstr(text, old)); text = at + strlen(old))
        done = scenario_text("%s%.*s%s", done, (int)(at - text), text, new);
    return scenario_text("%s%s", done, text);
}

static const char *write_file(const char *text)
{
    const char *url = scenario_text("http://127.0.0.1:%u", origin->port);

    return folder_write_text(scenario_folder(), "weir.conf", replace_all(text, "ORIGIN", url));
}

void configured_begin(const char *text)
{
    origin = mock_origin_new(NULL);
    scenario_begin_bare("--threads 2 --config %s", write_file(text));
    mock_origin_free(scenario.origin);
    scenario.origin = origin;
}

const char *configured_reload(const char *text)
{
    size_t start = strlen(server_notes(scenario.server));

    (void)write_file(text);
    server_signal(scenario.server, SIGHUP);
    await(strstr(server_notes(scenario.server) + start, "reopened"));
    return scenario_text("%s", server_notes(scenario.server) + start);
}

void use_host(const char *host)
{
    snprintf(scenario.host, sizeof scenario.host, "%s", host);
}
