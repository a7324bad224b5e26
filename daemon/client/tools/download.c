#include "daemon/client/tools/download.h"

#include <curl/curl.h>
#include <errno.h>

#include "base/io.h"
#include "daemon/common/must.h"

enum { STALLED_SECONDS = 60, MOST_REDIRECTS = 5, HTTP_OK = 200, HTTP_NOT_MODIFIED = 304 };

static size_t store(char *bytes, size_t one, size_t size, void *user)
{
    (void)one;
    download *d = user;
    d->size += size;
    if (d->size > d->size_limit)
        return 0; /* A short count makes libcurl stop. */
    if (!write_fully(d->fd, bytes, size))
        d->write_error = errno;
    return d->write_error ? 0 : size;
}

static bool set_numeric_options(CURL *curl, const download *d)
{
    const struct {
        CURLoption option;
        long value;
    } numbers[] = {
        {CURLOPT_FOLLOWLOCATION, 1},
        {CURLOPT_MAXREDIRS, MOST_REDIRECTS},
        {CURLOPT_FAILONERROR, 1},
        {CURLOPT_FILETIME, 1},
        {CURLOPT_TIMEOUT, (long)d->seconds},
        {CURLOPT_CONNECTTIMEOUT, STALLED_SECONDS},
        {CURLOPT_LOW_SPEED_LIMIT, 1},
        {CURLOPT_LOW_SPEED_TIME, STALLED_SECONDS},
    };
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if (curl_easy_setopt(curl, numbers[i].option, numbers[i].value) != CURLE_OK)
            return false;
    }
    return curl_easy_setopt(curl, CURLOPT_MAXFILESIZE_LARGE, (curl_off_t)d->size_limit) == CURLE_OK;
}

static bool set_up(CURL *curl, download *d, const struct curl_slist *headers, char *error)
{
    if (curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, error) != CURLE_OK)
        return false;
    const struct {
        CURLoption option;
        const void *value; /* NULL leaves libcurl's default. */
    } pointers[] = {
        {CURLOPT_URL, d->url},
        {CURLOPT_PROTOCOLS_STR, "https,http,file"},
        {CURLOPT_REDIR_PROTOCOLS_STR, d->may_use_http ? "https,http" : "https"},
        {CURLOPT_USERAGENT, "sigsift/" SIGSIFT_VERSION},
        {CURLOPT_ACCEPT_ENCODING, d->decodes ? "" : NULL},
        {CURLOPT_HTTPHEADER, headers},
        {CURLOPT_WRITEDATA, d},
        /* libcurl reads the proxy variables itself, but leaves this one to its program. */
        {CURLOPT_CAINFO, secure_getenv("SSL_CERT_FILE")},
    };
    for (size_t i = 0; i < COUNT_OF(pointers); i++) {
        if (!pointers[i].value)
            continue;
        if (curl_easy_setopt(curl, pointers[i].option, pointers[i].value) != CURLE_OK)
            return false;
    }
    if (curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, store) != CURLE_OK)
        return false;
    return set_numeric_options(curl, d);
}

/* We write the header ourselves, because libcurl's time condition would overrule a 200 too. */
static struct curl_slist *condition_header(const download *d)
{
    char header[400] = "";
    struct tm parts;
    if (d->known_etag && *d->known_etag)
        snprintf(header, sizeof header, "If-None-Match: %s", d->known_etag);
    else if (d->known_time > 0 && gmtime_r(&(time_t){d->known_time}, &parts))
        strftime(header, sizeof header, "If-Modified-Since: %a, %d %b %Y %H:%M:%S GMT", &parts);
    return *header ? must_have(curl_slist_append(NULL, header)) : NULL;
}

static bool read_outcome(CURL *curl, download *d, problem *why)
{
    long status = 0;
    curl_off_t modified = 0;
    struct curl_header *etag;
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    curl_easy_getinfo(curl, CURLINFO_FILETIME_T, &modified);
    d->time = MAX(modified, 0);
    d->is_unchanged = status == HTTP_NOT_MODIFIED;
    if (curl_easy_header(curl, "ETag", 0, CURLH_HEADER, -1, &etag) == CURLHE_OK &&
        strlen(etag->value) < sizeof d->etag)
        snprintf(d->etag, sizeof d->etag, "%s", etag->value);
    struct curl_header *encoding;
    d->is_encoded =
        curl_easy_header(curl, "Content-Encoding", 0, CURLH_HEADER, -1, &encoding) == CURLHE_OK;
    switch (status) {
    case 0: /* A file:// URL has no status. */
    case HTTP_OK:
    case HTTP_NOT_MODIFIED:
        return true;
    default:
        return FAIL(why, "the server answered with the status %ld", status);
    }
}

bool fetch(download *d, problem *why)
{
    char error[CURL_ERROR_SIZE] = "";
    CURL *curl = must_have(curl_easy_init());
    struct curl_slist *headers = condition_header(d);
    CURLcode code = set_up(curl, d, headers, error) ? curl_easy_perform(curl) : CURLE_FAILED_INIT;
    bool fetched = false;
    if (code == CURLE_FILESIZE_EXCEEDED || d->size > d->size_limit)
        problem_describe(why, "it is larger than the limit of %lu bytes", d->size_limit);
    else if (d->write_error)
        problem_describe(why, "cannot store it: %s", strerror(d->write_error));
    else if (code != CURLE_OK)
        problem_describe(why, "%s", *error ? error : curl_easy_strerror(code));
    else
        fetched = read_outcome(curl, d, why);
    curl_easy_cleanup(curl);
    curl_slist_free_all(headers);
    return fetched;
}
