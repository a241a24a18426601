/* Scenarios whose server reads a configuration file. In its text, ORIGIN stands for the URL of the
 * scenario's origin. */
#pragma once

#include "tests/support/http_scenario.h"

/* Starts a server with a listener, an admin listener and this file. */
void configured_begin(const char *text);

/* Replaces the file, sends SIGHUP, and waits until the server has dealt with it. Returns what the
 * server printed meanwhile. */
const char *configured_reload(const char *text);

/* Sets the host that requests name. */
void use_host(const char *host);

/* Returns `text` with each `old` replaced. */
const char *replace_all(const char *text, const char *old, const char *new);
