#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/client/tools/minisign.h"
#include "daemon/common/feed_store.h"
#include "daemon/quarantine/item.h"
#include "daemon/server/server.h"
#include "daemon/work/log.h"
#include "tests/fuzz/targets.h"

/* A real daemon, on a thread of this process so that its coverage counts. */
static struct {
    config settings;
    server *running;
    pthread_t thread;
} own;

static void *serve(void *unused)
{
    server_run(own.running);
    return unused;
}

static void start_daemon(void)
{
    own.running = NEW(server);
    *own.running = (server){&own.settings,
                            {.notify_fd = -1},
                            .named = NO_ACCOUNTS,
                            .descriptor_limit = 20000,
                            .private_fd = -1};
    PUSH(&own.running->listeners, (listener){.fd = -1});
    REQUIRE(
        listen_unix(own.running->listeners.items, own.settings.socket, 0600, -1, &(problem){0}));
    REQUIRE(pthread_create(&own.thread, NULL, serve, NULL) == 0);
}

static void forget_daemon(void)
{
    pthread_join(own.thread, NULL);
    VECTOR_FREE(&own.running->listeners);
    free(own.running);
}

static bool send_and_drain(slice request)
{
    channel wire = {.fd = connect_unix(own.settings.socket)};
    if (wire.fd < 0)
        return false;
    if (request.length % 2)
        channel_attach_fd(&wire, file_holding("marker", 6), true);
    must(buffer_append(&wire.output, request.text, request.length));
    setsockopt(wire.fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_usec = 50000},
               sizeof(struct timeval));
    channel_flush(&wire);
    shutdown(wire.fd, SHUT_WR);
    while (channel_fill(&wire) == CHANNEL_OK)
        channel_discard_input(&wire);
    channel_close(&wire);
    return true;
}

static void stop_daemon(void)
{
    while (send_and_drain(BYTES("SHUTDOWN")))
        continue;
    forget_daemon();
    log_stop();
}

static void set_up_daemon(void)
{
    signal(SIGPIPE, SIG_IGN);
    log_start(LOG_CRIT);
    own.settings = config_defaults();
    own.settings.socket = copy_text(scratch_path("socket"));
    own.settings.state_dir = copy_text(scratch_path("state"));
    own.settings.threads = 1;
    own.settings.journal_size = 64 * KIB;
    own.settings.limits.stream_size = MIB;
    PUSH(&own.settings.signatures,
         copy_text(write_scratch_file("s.yaml", BYTES("signatures: [{name: M, text: marker}]"))));
    REQUIRE(make_folders(scratch_path("files/d"), 0700) && chdir(scratch_path("files")) == 0);
    write_scratch_file("files/d/m", BYTES("marker"));
    start_daemon();
    REQUIRE(atexit(stop_daemon) == 0);
}

/* The first byte chooses the protocol, as always. Paths are kept within our own folder. */
void fuzz_protocols(slice input)
{
    if (!own.running)
        set_up_daemon();
    if (memmem(input.text, input.length, " /", 2) || memmem(input.text, input.length, "..", 2))
        return;
    while (!send_and_drain(input)) { /* An earlier input shut it down. */
        forget_daemon();
        start_daemon();
    }
}

void fuzz_journal(slice input)
{
    remove_tree(scratch_path("journal"));
    REQUIRE(make_folders(scratch_path("journal"), 0700));
    for (size_t i = 0; i < 2; i++) {
        int fd = open(scratch_path(i ? "journal/00000000000000000005.jsonl"
                                     : "journal/00000000000000000001.jsonl"),
                      O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
        REQUIRE(write_fully(fd, input.text, input.length));
        close(fd);
    }
    journal_file file;
    if (journal_file_open(&file, scratch_path("journal"), 64 * KIB, &(problem){0})) {
        buffer lines = {0};
        PRINT(&lines, "{\"seq\":%lu}\n", file.last_seq + 1);
        REQUIRE(journal_file_append(&file, &lines, 1));
        /* A reader must get to the end, in a bounded number of steps. */
        journal_cursor cursor = {0};
        for (int steps = 0; cursor.after < file.last_seq; steps++) {
            journal_file_read(&file, &cursor, &lines);
            REQUIRE(steps < 10);
        }
        VECTOR_FREE(&lines);
    }
    journal_file_close(&file);
}

/* Only reads: a restore would write wherever the record says. */
void fuzz_quarantine(slice input)
{
    stored_item item = {.fd = file_holding(input.text, input.length)};
    if (item_read_record(&item, &(problem){0})) {
        int copy = file_holding("", 0);
        free(describe_finding(item.record));
        copy_flipped(item.fd, item.content_offset, copy, 0, get_number(item.record, "size"), false,
                     &(content_digest){0});
        close(copy);
    }
    item_close(&item);
}

void fuzz_minisign(slice input)
{
    slice key_text;
    minisign_key key = {0};
    slice_cut(input, '|', &key_text, &input);
    minisign_parse_key(key_text, &key, &(problem){0});
    minisign_verify(&key, input, BYTES("content"), &(minisign_claims){0}, &(problem){0});
}
