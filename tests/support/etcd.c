#include "tests/support/etcd.h"

#include <curl/curl.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "tests/support/folder.h"
#include "tests/support/relay.h"
#include "tests/support/require.h"
#include "tests/support/run.h"
#include "tests/support/server.h"

enum { PATIENCE_SECONDS = 60, MOST_MEMBERS = 5 };

static _Noreturn void give_up(struct etcd *etcd, const char *reason)
{
    fprintf(stderr, "etcd at %s %s, and printed:\n%s", etcd->url, reason,
            folder_read(etcd->folder, "log", NULL));
    abort();
}

static void run_or_abort(const char *const *arguments)
{
    struct run run = run_program(NULL, arguments);

    if (run.status != 0)
        fputs(run.err, stderr);
    require(run.status == 0);
    run_free(&run);
}

/* One certificate serves etcd and its clients. */
static void make_certificates(struct etcd *etcd)
{
    static const char script[] =
        "cd \"$0\" && new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes' &&"
        "$new -subj /CN=authority -keyout ca.key -out ca.pem &&"
        "$new -subj /CN=etcd -keyout etcd.key -out etcd.pem -CA ca.pem -CAkey ca.key"
        "  -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";

    run_or_abort((const char *[]){"sh", "-c", script, folder_path(etcd->folder, "."), NULL});
    etcd->ca = folder_path(etcd->folder, "ca.pem");
    etcd->certificate = folder_path(etcd->folder, "etcd.pem");
    etcd->key = folder_path(etcd->folder, "etcd.key");
}

static struct etcd *etcd_new(bool has_tls)
{
    struct etcd *etcd = calloc(1, sizeof *etcd);

    require(etcd);
    etcd->folder = folder_new();
    etcd->port_holders[0] = loopback_reserve(&etcd->port);
    etcd->port_holders[1] = loopback_reserve(&etcd->peer_port);
    etcd->log_fd =
        open(folder_path(etcd->folder, "log"), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    require(etcd->log_fd >= 0);
    snprintf(etcd->url, sizeof etcd->url, "http%s://127.0.0.1:%u", has_tls ? "s" : "", etcd->port);
    if (has_tls)
        make_certificates(etcd);
    return etcd;
}

static void add_member(struct etcd *etcd, const struct etcd *member)
{
    size_t used = strlen(etcd->initial_cluster);

    snprintf(etcd->initial_cluster + used, sizeof etcd->initial_cluster - used,
             "%s%u=http://127.0.0.1:%u", used ? "," : "", member->port, member->peer_port);
}

static void launch(struct etcd *etcd)
{
    /* A lone member needs no heartbeats, but several must not lose their leader under load. */
    bool is_alone = !strchr(etcd->initial_cluster, ',');
    char name[8];
    char peer_url[32];

    require(!etcd->pid);
    snprintf(name, sizeof name, "%u", etcd->port);
    snprintf(peer_url, sizeof peer_url, "http://127.0.0.1:%u", etcd->peer_port);

    /* clang-format off */
    const char *arguments[] = {
        "etcd", "--name", name, "--data-dir", folder_path(etcd->folder, "data"),
        "--listen-client-urls", etcd->url, "--advertise-client-urls", etcd->url,
        "--listen-peer-urls", peer_url, "--initial-advertise-peer-urls", peer_url,
        "--initial-cluster", etcd->initial_cluster,
        "--heartbeat-interval", is_alone ? "20" : "50",
        "--election-timeout", is_alone ? "100" : "400",
        "--pre-vote", "--unsafe-no-fsync",
        etcd->ca ? "--client-cert-auth" : NULL, "--trusted-ca-file", etcd->ca,
        "--cert-file", etcd->certificate, "--key-file", etcd->key,
        NULL,
    };
    /* clang-format on */
    etcd->pid = daemon_start(arguments, etcd->log_fd);
}

/* Returns the status, or 0 if there was no reply. */
static long post(struct etcd *etcd, const char *path, const char *body, long timeout_seconds)
{
    CURL *curl = curl_easy_init();
    char url[128];
    size_t size = 0;
    long status = 0;

    free(etcd->reply);
    FILE *reply = open_memstream(&etcd->reply, &size);
    require(curl && reply);

    snprintf(url, sizeof url, "%s%s", etcd->url, path);
    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_PROXY, "");
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT, timeout_seconds);
    curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, reply);
    curl_easy_setopt(curl, CURLOPT_CAINFO, etcd->ca);
    curl_easy_setopt(curl, CURLOPT_SSLCERT, etcd->certificate);
    curl_easy_setopt(curl, CURLOPT_SSLKEY, etcd->key);
    if (curl_easy_perform(curl) == CURLE_OK)
        curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);

    curl_easy_cleanup(curl);
    require(fclose(reply) == 0);
    return status;
}

/* A read is linearizable, so it succeeds only once there is a leader. */
static void await_leader(struct etcd *etcd)
{
    uint64_t deadline_ns = monotonic_ns() + PATIENCE_SECONDS * NS_PER_SECOND;

    while (post(etcd, "/v3/kv/range", "{\"key\":\"AA==\"}", 1) != 200) {
        if (waitpid(etcd->pid, NULL, WNOHANG) != 0)
            give_up(etcd, "ended, or is not installed");
        if (monotonic_ns() > deadline_ns)
            give_up(etcd, "took too long to start");
        usleep(5000);
    }
}

void etcd_start_again(struct etcd *etcd)
{
    launch(etcd);
    await_leader(etcd);
}

static struct etcd *start_alone(bool has_tls)
{
    struct etcd *etcd = etcd_new(has_tls);

    add_member(etcd, etcd);
    etcd_start_again(etcd);
    return etcd;
}

struct etcd *etcd_start(void)
{
    return start_alone(false);
}

struct etcd *etcd_start_tls(void)
{
    return start_alone(true);
}

void etcd_start_cluster(struct etcd **members, size_t count)
{
    require(count <= MOST_MEMBERS);
    for (size_t i = 0; i < count; i++)
        members[i] = etcd_new(false);

    for (size_t i = 0; i < count; i++) {
        for (size_t other = 0; other < count; other++)
            add_member(members[i], members[other]);
        launch(members[i]);
    }
    for (size_t i = 0; i < count; i++)
        await_leader(members[i]);
}

static void send_signal(struct etcd *etcd, int number)
{
    require(etcd->pid > 0 && kill(etcd->pid, number) == 0);
}

static void end_with(struct etcd *etcd, int number)
{
    send_signal(etcd, number);
    send_signal(etcd, SIGCONT);
    require(waitpid(etcd->pid, NULL, 0) == etcd->pid);
    etcd->pid = 0;
}

void etcd_stop(struct etcd *etcd)
{
    end_with(etcd, SIGTERM);
}

void etcd_kill(struct etcd *etcd)
{
    end_with(etcd, SIGKILL);
}

void etcd_pause(struct etcd *etcd)
{
    int status = 0;

    send_signal(etcd, SIGSTOP);
    require(waitpid(etcd->pid, &status, WUNTRACED) == etcd->pid && WIFSTOPPED(status));
}

void etcd_resume(struct etcd *etcd)
{
    send_signal(etcd, SIGCONT);
}

void etcd_wipe(struct etcd *etcd)
{
    require(!etcd->pid);
    run_or_abort((const char *[]){"rm", "-r", folder_path(etcd->folder, "data"), NULL});
}

void etcd_free(struct etcd *etcd)
{
    if (!etcd)
        return;

    if (etcd->pid)
        etcd_kill(etcd);
    close(etcd->port_holders[0]);
    close(etcd->port_holders[1]);
    close(etcd->log_fd);
    folder_free(etcd->folder);
    free(etcd->reply);
    free(etcd);
}

const char *etcd_post(struct etcd *etcd, const char *path, const char *format, ...)
{
    va_list values;
    char *body = NULL;

    va_start(values, format);
    require(vasprintf(&body, format, values) >= 0);
    va_end(values);

    if (post(etcd, path, body, PATIENCE_SECONDS) != 200) {
        fprintf(stderr, "%s %s\n%s\n", path, body, etcd->reply);
        give_up(etcd, "refused that");
    }
    free(body);
    return etcd->reply;
}
