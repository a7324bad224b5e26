/* sigsift import-clamd */
#include <netdb.h>

#include "daemon/client/clamd_leftovers.h"
#include "daemon/client/client.h"
#include "daemon/common/locations.h"

static const char usage[] =
    "Usage: sigsift import-clamd [--socket-unit] CLAMD.CONF\n"
    "Print a config file under which clamd's clients see what they saw before.\n"
    "What cannot be carried over is named on standard error.\n"
    "\n"
    "  --socket-unit  print the drop-in with which systemd listens where clamd did\n";

typedef struct {
    clamd_conf conf;
    buffer yaml;
    buffer unit; /* The drop-in for sigsift.socket. */
} conversion;

static void put_quoted(conversion *c, const char *before, const char *text)
{
    PRINT(&c->yaml, "%s", before);
    append_quoted(&c->yaml, text);
    PRINT(&c->yaml, "\n");
}

/* In a unit file, % starts a specifier. */
static void put_in_unit(conversion *c, const char *key, const char *value)
{
    PRINT(&c->unit, "%s=", key);
    for (; *value; value++)
        PRINT(&c->unit, *value == '%' ? "%%%c" : "%c", *value);
    PRINT(&c->unit, "\n");
}

static bool is_on(conversion *c, const char *name)
{
    return clamd_conf_flag(&c->conf, clamd_conf_find(&c->conf, name));
}

static void convert_unix_socket(conversion *c)
{
    const clamd_option *path = clamd_conf_find(&c->conf, "LocalSocket");
    const clamd_option *group = clamd_conf_find(&c->conf, "LocalSocketGroup");
    const clamd_option *mode = clamd_conf_find(&c->conf, "LocalSocketMode");
    put_quoted(c, "socket: ", path ? path->value : SYSTEM_SOCKET);
    if (!path)
        return;
    /* systemd warns of the old name. */
    slice in_run = slice_of(path->value);
    put_in_unit(c, "ListenStream",
                slice_take(&in_run, "/var/run/") ? path->value + strlen("/var") : path->value);
    if (group) {
        put_quoted(c, "socket_group: ", group->value);
        put_in_unit(c, "SocketGroup", group->value);
    }
    if (!mode)
        return;
    char *end;
    unsigned long bits = strtoul(mode->value, &end, 8);
    if (*end || bits > 0777)
        clamd_conf_refuse(&c->conf, mode, "an octal mode");
    PRINT(&c->yaml, "socket_mode: \"%04lo\"\n", bits);
    /* Reloads, updates and alerts run as that user, whom the mode might shut out. */
    PRINT(&c->unit, "SocketMode=%04lo\nSocketUser=sigsift\n", bits);
}

/* systemd takes no host names. */
static void listen_on_each_address(conversion *c, const clamd_option *host, uint64_t port)
{
    struct addrinfo *found = NULL;
    if (getaddrinfo(host->value, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found) !=
        0) {
        clamd_conf_remark(&c->conf, host, "has no address here, so the drop-in lacks it");
        return;
    }
    for (const struct addrinfo *one = found; one; one = one->ai_next) {
        char number[NI_MAXHOST] = "";
        getnameinfo(one->ai_addr, one->ai_addrlen, number, sizeof number, NULL, 0, NI_NUMERICHOST);
        char *line = format_text(one->ai_family == AF_INET6 ? "ListenStream=[%s]:%lu\n"
                                                            : "ListenStream=%s:%lu\n",
                                 number, port);
        if (!strstr(buffer_text(&c->unit), line))
            PRINT(&c->unit, "%s", line);
        free(line);
    }
    freeaddrinfo(found);
}

static void convert_tcp(conversion *c)
{
    const clamd_option *socket = clamd_conf_find(&c->conf, "TCPSocket");
    if (!socket)
        return;
    uint64_t port = clamd_conf_number(&c->conf, socket);
    if (!c->conf.has_mistake && (port == 0 || port > UINT16_MAX))
        clamd_conf_refuse(&c->conf, socket, "a port");
    PRINT(&c->yaml, "tcp:\n");
    const clamd_option *host = clamd_conf_next(&c->conf, "TCPAddr", NULL);
    if (!host) {
        PRINT(&c->yaml, "  - \"*:%lu\"\n", port);
        PRINT(&c->unit, "ListenStream=%lu\n", port);
    }
    for (; host; host = clamd_conf_next(&c->conf, "TCPAddr", host)) {
        char *address =
            format_text(strchr(host->value, ':') ? "[%s]:%lu" : "%s:%lu", host->value, port);
        put_quoted(c, "  - ", address);
        free(address);
        listen_on_each_address(c, host, port);
    }
    const clamd_option *user = clamd_conf_find(&c->conf, "User");
    put_quoted(c, "tcp_user: ", user ? user->value : "root");
    clamd_conf_remark(&c->conf, socket,
                      "lets anyone who can connect have paths scanned as %s, as clamd did; remove "
                      "tcp_user if all clients send streams",
                      user ? user->value : "root");
}

/* Returns whether files over a limit are to be reported. */
static bool convert_alerts(conversion *c)
{
    bool alerts_on_all = is_on(c, "AlertEncrypted");
    alerts_on_all |= is_on(c, "ArchiveBlockEncrypted");
    bool alerts_on_limits = is_on(c, "AlertExceedsMax");
    alerts_on_limits |= is_on(c, "BlockMax");
    PRINT(&c->yaml, "\n# What clients hear of a file that could not be scanned whole.\n"
                    "clamd_incomplete:\n  encrypted: ok\n");
    if (is_on(c, "AlertEncryptedArchive") || alerts_on_all)
        PRINT(&c->yaml, "  encrypted_archive: heuristics\n");
    if (is_on(c, "AlertEncryptedDoc") || alerts_on_all)
        PRINT(&c->yaml, "  encrypted_document: heuristics\n");
    PRINT(&c->yaml, "  unsupported: ok\n  damaged: ok\n  limit: %s\n",
          alerts_on_limits ? "heuristics" : "ok");
    return alerts_on_limits;
}

/* `otherwise` is for an option that is missing, and 0 keeps our default. To clamd, 0 is no limit.
 */
static uint64_t limit_of(conversion *c, const char *name, uint64_t otherwise)
{
    const clamd_option *option = clamd_conf_find(&c->conf, name);
    if (!option)
        return otherwise;
    uint64_t value = clamd_conf_number(&c->conf, option);
    return value ? value : UINT64_MAX / 2;
}

static void put_limit(buffer *limits, const char *key, uint64_t value, uint64_t most)
{
    value = MIN(value, most);
    if (value && value % MIB == 0)
        PRINT(limits, "  %s: %luM\n", key, value / MIB);
    else if (value)
        PRINT(limits, "  %s: %lu\n", key, value);
}

/* Our own defaults are higher, which clients can tell only if reaching a limit is an alert. */
static void convert_limits(conversion *c, bool are_visible)
{
    enum { DAY_SECONDS = 86400, MOST_DEPTH = 500 };
    const uint64_t most_bytes = 1024 * GIB;
    buffer limits = {0};
    /* clamd counts the outermost file as a level too. */
    uint64_t levels = limit_of(c, "MaxRecursion", are_visible ? 17 : 0);
    put_limit(&limits, "depth", levels > 1 ? levels - 1 : levels, MOST_DEPTH);
    put_limit(&limits, "members", limit_of(c, "MaxFiles", are_visible ? 10000 : 0), INT32_MAX);
    put_limit(&limits, "expanded_size", limit_of(c, "MaxScanSize", are_visible ? 400 * MIB : 0),
              most_bytes);
    put_limit(&limits, "scan_seconds", (limit_of(c, "MaxScanTime", 0) + 999) / 1000, DAY_SECONDS);
    put_limit(&limits, "stream_size", limit_of(c, "StreamMaxLength", 0), most_bytes);
    put_limit(&limits, "idle_seconds", limit_of(c, "ReadTimeout", 0), DAY_SECONDS);
    if (limits.count)
        PRINT(&c->yaml, "\nlimits:\n%s", buffer_text(&limits));
    VECTOR_FREE(&limits);
}

static void put_watched(conversion *c, const char *path)
{
    put_quoted(c, "  - path: ", path);
    if (is_on(c, "OnAccessPrevention"))
        PRINT(&c->yaml, "    block: open\n");
    const char *heading = "    exclude:\n";
    for (const clamd_option *left_out = NULL;
         (left_out = clamd_conf_next(&c->conf, "OnAccessExcludePath", left_out));) {
        if (lies_within(left_out->value, path)) {
            PRINT(&c->yaml, "%s", heading);
            put_quoted(c, "      - ", left_out->value);
            heading = "";
        }
    }
}

static void convert_on_access(conversion *c)
{
    static const char *const names[] = {"OnAccessIncludePath", "OnAccessMountPath"};
    const char *heading = "\nwatch:\n";
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        for (const clamd_option *path = NULL; (path = clamd_conf_next(&c->conf, names[i], path));) {
            PRINT(&c->yaml, "%s", heading);
            put_watched(c, path->value);
            heading = "";
            clamd_conf_remark(&c->conf, path, "is now under watch, so clamonacc must not run too");
        }
    }
    (void)clamd_conf_find(&c->conf, "OnAccessExcludePath");
    const clamd_option *prevention = clamd_conf_find(&c->conf, "OnAccessPrevention");
    if (!clamd_conf_flag(&c->conf, prevention) || *heading)
        return;
    clamd_conf_remark(&c->conf, prevention,
                      "needs a further drop-in in sigsift.service.d: block.conf");
    if (is_on(c, "OnAccessDenyOnError"))
        PRINT(&c->yaml, "block_unscanned: deny # Unlike clamonacc, also for encrypted files.\n");
}

static void convert(conversion *c)
{
    PRINT(&c->yaml, "# Made by `sigsift import-clamd`. See sigsift.yaml(5).\nversion: 1\n\n");
    PRINT(
        &c->unit,
        "# Made by `sigsift import-clamd`, for /etc/systemd/system/sigsift.socket.d/.\n[Socket]\n");
    convert_unix_socket(c);
    convert_tcp(c);
    PRINT(&c->yaml, "state_dir: " SYSTEM_STATE "\n");
    const clamd_option *threads = clamd_conf_find(&c->conf, "MaxThreads");
    uint64_t thread_count = clamd_conf_number(&c->conf, threads);
    if (thread_count)
        PRINT(&c->yaml, "threads: %lu\n", MIN(thread_count, MAX_THREADS));

    const clamd_option *databases = clamd_conf_find(&c->conf, "DatabaseDirectory");
    put_quoted(c, "\nsignatures:\n  - ", databases ? databases->value : "/var/lib/clamav");
    char *own = default_signature_dir();
    PRINT(&c->yaml,
          "  # Those that come with sigsift are left out, since clamd did not have them:\n");
    put_quoted(c, "  # - ", own);
    free(own);
    if (is_on(c, "DetectPUA"))
        PRINT(&c->yaml, "pua: true\n");

    PRINT(&c->yaml, "\nclamd_version: plain\n");
    const clamd_option *reload = clamd_conf_find(&c->conf, "EnableReloadCommand");
    if (!reload || clamd_conf_flag(&c->conf, reload))
        PRINT(&c->yaml, "clamd_reload: anyone # For freshclam's NotifyClamd.\n");
    convert_limits(c, convert_alerts(c));
    convert_on_access(c);
}

static void name_drop_ins(const char *path)
{
    print_line(stderr, "The packaged service needs two drop-ins:");
    print_line(stderr,
               "  in sigsift.socket.d, to listen where clamd did: what `sigsift import-clamd "
               "--socket-unit %s` prints",
               path);
    print_line(stderr, "  in sigsift.service.d, for clients that send paths: clamd-paths.conf");
}

static bool import(const char *path, bool wants_unit)
{
    conversion c = {0};
    bool is_sound = clamd_conf_read(&c.conf, path);
    if (is_sound) {
        c.conf.keeps_quiet = wants_unit;
        convert(&c);
        name_leftovers(&c.conf);
        is_sound = !c.conf.has_mistake;
    }
    if (is_sound && !wants_unit)
        name_drop_ins(path);
    if (is_sound)
        fputs(buffer_text(wants_unit ? &c.unit : &c.yaml), stdout);
    clamd_conf_free(&c.conf);
    VECTOR_FREE(&c.yaml);
    VECTOR_FREE(&c.unit);
    return is_sound;
}

int import_clamd_command(invocation *call, int argc, char **argv)
{
    static const struct option options[] = {{"socket-unit", no_argument, NULL, 1}, COMMON_OPTIONS};
    bool wants_unit = false;
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE)
            return EXIT_TROUBLE;
        wants_unit = true;
    }
    if (optind + 1 != argc) {
        complain("name one file, such as /etc/clamav/clamd.conf");
        return EXIT_TROUBLE;
    }
    return exit_code_for(import(argv[optind], wants_unit));
}
