/*
 * bench_streams SOCKET PAYLOAD CLIENTS SECONDS
 *
 * Each client sends PAYLOAD as one INSTREAM after another, on a new connection each time as most
 * real clients do, and checks that the answer is OK. Prints one JSON line.
 */
#include <err.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/channel.h"

enum { MOST_CLIENTS = 64 };

typedef struct {
    pthread_t thread;
    VECTOR(uint64_t) latencies;
} client;

static const char *socket_path;
static buffer request;
static uint64_t deadline_ns;

static void *keep_asking(void *argument)
{
    static const char expected[] = "stream: OK";
    client *self = argument;
    for (uint64_t started; (started = clock_ns(CLOCK_MONOTONIC)) < deadline_ns;) {
        char reply[sizeof expected] = "";
        int fd = connect_unix(socket_path);
        if (fd < 0 || !write_fully(fd, request.items, request.count) ||
            read_fully(fd, reply, sizeof reply) < 0)
            err(1, "%s", socket_path);
        if (memcmp(reply, expected, sizeof expected) != 0)
            errx(1, "the answer was not OK");
        close(fd);
        PUSH(&self->latencies, clock_ns(CLOCK_MONOTONIC) - started);
    }
    return NULL;
}

static int by_value(const void *a, const void *b)
{
    return COMPARE(load64(a), load64(b));
}

int main(int argc, char **argv)
{
    static client clients[MOST_CLIENTS];
    buffer payload = {0};
    if (argc != 5 || !read_file(argv[2], GIB, &payload))
        errx(2, "usage: bench_streams SOCKET PAYLOAD CLIENTS SECONDS");
    size_t count = MIN(strtoul(argv[3], NULL, 10), MOST_CLIENTS);
    uint32_t length = __builtin_bswap32((uint32_t)payload.count);
    must(buffer_append(&request, "zINSTREAM", 10) && buffer_append(&request, &length, 4) &&
         buffer_append(&request, payload.items, payload.count) &&
         buffer_append(&request, "\0\0\0", 4));
    socket_path = argv[1];
    uint64_t started = clock_ns(CLOCK_MONOTONIC);
    deadline_ns = started + strtoul(argv[4], NULL, 10) * 1000000000;
    for (size_t i = 0; i < count; i++)
        must(pthread_create(&clients[i].thread, NULL, keep_asking, &clients[i]) == 0);

    VECTOR(uint64_t) all = {0};
    for (size_t i = 0; i < count; i++) {
        pthread_join(clients[i].thread, NULL);
        for (size_t k = 0; k < clients[i].latencies.count; k++)
            PUSH(&all, clients[i].latencies.items[k]);
    }
    if (all.count == 0)
        errx(1, "no request was answered");
    VECTOR_SORT(&all, by_value);
    printf("{\"per_second\":%.1f,\"median_us\":%lu,\"p99_us\":%lu}\n",
           (double)all.count * 1e9 / (double)(clock_ns(CLOCK_MONOTONIC) - started),
           all.items[all.count / 2] / 1000, all.items[all.count * 99 / 100] / 1000);
    return 0;
}
