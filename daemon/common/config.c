/* The settings' defaults and their memory. config_file.c reads them from a file. */
#include "daemon/common/config.h"

#include "daemon/common/locations.h"

const char *const block_words[] = {"off", "open", "exec", NULL};

config config_defaults(void)
{
    return (config){
        .socket_mode = 0666,
        .rescan = true,
        .poll_seconds = 5,
        .walk_seconds = 3600,
        .brake_files = 100,
        .brake_seconds = 60,
        .block_seconds = 10,
        .hit_command_seconds = 30,
        .journal_size = 64 * MIB,
        .journal_requests = true,
        .limits =
            {
                .depth = SIGSIFT_DEFAULT_MAX_DEPTH,
                .members = SIGSIFT_DEFAULT_MAX_MEMBERS,
                .expanded_size = SIGSIFT_DEFAULT_MAX_EXPANDED,
                .scan_seconds = SIGSIFT_DEFAULT_MAX_SECONDS,
                .connections = 4096,
                .connections_per_user = 2048,
                .stream_size = 4 * GIB,
                .idle_seconds = 120,
                .feed_size = GIB,
                .feed_seconds = 1800,
            },
    };
}

void replace_text(char **setting, char *value)
{
    free(*setting);
    *setting = value;
}

bool config_blocks(const config *settings)
{
    for (size_t i = 0; i < settings->watch.count; i++) {
        if (settings->watch.items[i].blocks != BLOCK_OFF)
            return true;
    }
    return false;
}

void config_add_watch(config *to, const char *base, const char *path)
{
    PUSH(&to->watch, (watch_config){absolute_path(base, path), .quarantines = to->quarantines});
}

void config_clear_watch(config *of)
{
    for (size_t i = 0; i < of->watch.count; i++) {
        free(of->watch.items[i].path);
        text_list_free(&of->watch.items[i].exclude);
    }
    VECTOR_FREE(&of->watch);
}

void config_free(config *c)
{
    free(c->socket);
    free(c->admin_group);
    free(c->socket_group);
    text_list_free(&c->tcp);
    free(c->tcp_user);
    free(c->state_dir);
    free(c->daemons_state_dir);
    free(c->kernel);
    text_list_free(&c->signatures);
    yara_settings_free(&c->yara);
    text_list_free(&c->hit_command);
    text_list_free(&c->warnings);
    config_clear_watch(c);
    for (size_t i = 0; i < c->feeds.count; i++) {
        free(c->feeds.items[i].name);
        free(c->feeds.items[i].url);
        free(c->feeds.items[i].key);
        free(c->feeds.items[i].format);
    }
    VECTOR_FREE(&c->feeds);
}
