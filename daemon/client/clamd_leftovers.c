#include "daemon/client/clamd_leftovers.h"

#include "base/text.h"
#include "daemon/common/display.h"

typedef enum { NEVER, IF_ON, IF_OFF, ALWAYS } loss_condition;

typedef struct {
    const char *names;
    loss_condition is_lost;
    const char *consequence;
} leftover;

static const leftover leftovers[] = {
    {"AlertBrokenExecutables AlertBrokenMedia AlertOLE2Macros AlertPartitionIntersection "
     "AlertPhishingCloak AlertPhishingSSLMismatch DetectBrokenExecutables OLE2BlockMacros "
     "PartitionIntersection PhishingAlwaysBlockCloak PhishingAlwaysBlockSSLMismatch "
     "StructuredDataDetection",
     IF_ON, "sigsift has no such check, and will pass these files"},
    {"AlgorithmicDetection HeuristicAlerts PhishingScanURLs ScanImageFuzzyHash", IF_ON,
     "sigsift finds only what a signature's bytes or digest describe"},
    {"Bytecode", IF_ON, "bytecode signatures are skipped"},
    {"PhishingSignatures ScanArchive ScanELF ScanHTML ScanHWP3 ScanImage ScanMail ScanOLE2 "
     "ScanOneNote ScanPDF "
     "ScanPE ScanSWF ScanXMLDOCS",
     IF_OFF, "sigsift always scans these"},
    {"ScanPartialMessages", IF_ON, "a piece of a split message counts as damaged"},
    {"FollowDirectorySymlinks FollowFileSymlinks", IF_ON, "links inside a folder are passed over"},
    {"CrossFilesystems", IF_OFF, "use sigsift scan --one-file-system"},
    {"ExcludePath", ALWAYS, "clamd clients get these scanned too; use sigsift scan --exclude-dir"},
    {"OfficialDatabaseOnly", IF_ON,
     "all files in the folder are loaded; list those that you want under signatures"},
    {"ExcludePUA IncludePUA", ALWAYS, "pua loads all kinds; silence one with sigsift allow"},
    {"MaxFileSize", ALWAYS, "larger files are scanned too"},
    {"FailIfCvdOlderThan", ALWAYS, "an old daily database gives a warning in sigsift status"},
    {"VirusEvent", ALWAYS,
     "enable sigsift-alert-mail.service, or give your command to sigsift events"},
    {"LogFile", ALWAYS, "the log goes to standard error, and hits are in sigsift events"},
    {"LogClean PreludeEnable GenerateMetadataJson", IF_ON,
     "sigsift events has all that was not clean"},
    {"AllowAllMatchScan EnableStatsCommand EnableVersionCommand", IF_OFF,
     "the command is always there"},
    {"OnAccessExcludeRootUID", IF_ON, "watched files are scanned whoever wrote them"},
    {"OnAccessExcludeUID OnAccessExcludeUname", ALWAYS,
     "watched files are scanned whoever wrote them"},
    {"BytecodeMode BytecodeSecurity BytecodeTimeout BytecodeUnsigned CacheSize CommandReadTimeout "
     "ConcurrentDatabaseReload Debug DisableCache DisableCertCheck EnableShutdownCommand Example "
     "ExitOnOOM "
     "ExtendedDetectionInfo FixStaleSocket ForceToDisk Foreground HeuristicScanPrecedence "
     "IdleTimeout "
     "LeaveTemporaryFiles LogFacility LogFileMaxSize LogFileUnlock LogRotate LogSyslog LogTime "
     "LogVerbose MaxConnectionQueueLength MaxDirectoryRecursion MaxEmbeddedPE MaxHTMLNoTags "
     "MaxHTMLNormalize MaxIconsPE MaxPartitions MaxQueue MaxRecHWP3 MaxScriptNormalize "
     "MaxZipTypeRcg "
     "OnAccessCurlTimeout OnAccessDenyOnError OnAccessDisableDDD OnAccessExtraScanning "
     "OnAccessMaxFileSize "
     "OnAccessMaxThreads OnAccessRetryAttempts PCREMatchLimit PCREMaxFileSize PCRERecMatchLimit "
     "PidFile "
     "PreludeAnalyzerName SelfCheck SendBufTimeout StreamMaxPort StreamMinPort StructuredCCOnly "
     "StructuredMinCreditCardCount StructuredMinSSNCount StructuredSSNFormatNormal "
     "StructuredSSNFormatStripped TCPAddr TemporaryDirectory User",
     NEVER},
};

static const leftover *find_leftover(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(leftovers); i++) {
        if (list_has_word(leftovers[i].names, slice_of(name)))
            return &leftovers[i];
    }
    return NULL;
}

static bool is_lost(clamd_conf *conf, const clamd_option *option, loss_condition condition)
{
    if (condition == IF_ON || condition == IF_OFF)
        return clamd_conf_flag(conf, option) == (condition == IF_ON);
    return condition == ALWAYS;
}

void name_leftovers(clamd_conf *conf)
{
    buffer needless = {0};
    for (size_t i = 0; i < conf->options.count; i++) {
        const clamd_option *option = &conf->options.items[i];
        if (option->was_asked_for)
            continue;
        const leftover *known = find_leftover(option->name);
        if (!known)
            clamd_conf_remark(conf, option, "is not carried over: it is no option of clamd 1.4");
        else if (is_lost(conf, option, known->is_lost))
            clamd_conf_remark(conf, option, "is not carried over: %s", known->consequence);
        else if (known->is_lost == NEVER)
            PRINT(&needless, "%s%s", needless.count ? ", " : "", option->name);
    }
    if (needless.count && !conf->keeps_quiet)
        print_line(stderr, "%s: these are left out, since sigsift needs none of them: %s",
                   conf->path, buffer_text(&needless));
    VECTOR_FREE(&needless);
}
