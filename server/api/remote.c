/* remote.c - the TCP listener, which speaks only mutual TLS, and the rights of its clients. */

#include "common/text.h"
#include "server/api/module.h"
#include "server/base/files.h"
#include "server/base/log.h"
#include "server/rpc/tcp.h"
#include "server/rpc/tls.h"
#include "server/workload/journal.h"

static const struct module_setting listen_setting = { "remote", "listen", is_endpoint,
						      ENDPOINT_HINT };
static const struct module_setting certificate_setting = { .section = "remote",
							   .key = "certificate" };
static const struct module_setting key_setting = { .section = "remote", .key = "key" };
static const struct module_setting ca_setting = { .section = "remote", .key = "client-ca" };
static const struct module_setting admins_setting = { .section = "remote", .key = "admins" };
static const struct module_setting readers_setting = { .section = "remote", .key = "readers" };
REGISTER_SETTING(listen_setting);
REGISTER_SETTING(certificate_setting);
REGISTER_SETTING(key_setting);
REGISTER_SETTING(ca_setting);
REGISTER_SETTING(admins_setting);
REGISTER_SETTING(readers_setting);

static struct endpoint listening;
static struct tcp_port *port;
/* Certificates that gRPC has yet to fetch, on a thread of its own. */
static grpc_ssl_server_certificate_config *renewed;

/* Rights */

static bool is_listed(const char *list, const grpc_auth_property *name)
{
	static const char separators[] = ", \t";

	for (size_t length; list && *(list += strspn(list, separators)); list += length) {
		length = strcspn(list, separators);
		if (length == name->value_length && !memcmp(list, name->value, length))
			return true;
	}
	return false;
}

/* gRPC's identity of a peer is its alternative names or, if it has none, its common name. */
static bool find_name(const grpc_auth_context *context, const char *list, struct error *name)
{
	grpc_auth_property_iterator names = grpc_auth_context_peer_identity(context);

	for (const grpc_auth_property *next; (next = grpc_auth_property_iterator_next(&names));) {
		fail(name, "%.*s", (int)MIN(next->value_length, 200), next->value);
		if (is_listed(list, next))
			return true;
	}
	return false;
}

/* A method that is not known to be harmless counts as a change. */
static bool only_reads(const char *path)
{
	static const char *const harmless[] = {
		"/grpc.health.v1.Health/Check",
		"/grpc.health.v1.Health/Watch",
		"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
		"/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
		"/tierd.v1.Events/Watch",
		"/tierd.v1.Fleet/Export",
		"/tierd.v1.Fleet/GetCapacity",
		"/tierd.v1.Fleet/ListPauses",
		"/tierd.v1.Tiering/Diagnose",
		"/tierd.v1.Tiering/Explain",
		"/tierd.v1.Tiering/GetHeatmap",
		"/tierd.v1.Tiering/GetHistory",
		"/tierd.v1.Tiering/GetQos",
		"/tierd.v1.Tiering/GetStatus",
		"/tierd.v1.Tiering/ListClasses",
		"/tierd.v1.Tiering/ListQos",
	};

	for (size_t i = 0; i < ARRAY_SIZE(harmless); i++)
		if (!strcmp(path, harmless[i]))
			return true;
	return false;
}

static bool admit(const struct api *api, grpc_call *call, const char *path, struct caller *caller,
		  struct error *refusal)
{
	grpc_auth_context *context = grpc_call_auth_context(call);
	struct error name = { "" };
	bool admin = find_name(context, config_value(api->config, &admins_setting), &name);
	bool known =
		admin || find_name(context, config_value(api->config, &readers_setting), &name);

	grpc_auth_context_release(context);
	if (!known)
		return fail(refusal, "'%s' is among neither the admins nor the readers of [remote]",
			    name.text);
	if (!only_reads(path)) {
		if (!admin)
			return fail(refusal, "'%s' may only read", name.text);
		log_info("'%s' calls %s over TCP", name.text, path);
	}
	/* A reader too sees every workload. Having no uid, neither sees addresses. */
	caller->admin = true;
	text_escape(name.text, caller->subject, sizeof(caller->subject));
	return true;
}

/* Certificates */

static char *read_pem(const struct config *config, const struct module_setting *setting,
		      const char *label, struct error *error)
{
	const char *path = config_value(config, setting);
	autofree char *text = path ? read_text(AT_FDCWD, "%s", path) : NULL;

	if (!path)
		fail(error, "[remote] needs a %s: TCP is only ever mutual TLS", setting->key);
	else if (!text)
		fail(error, "cannot read the %s of [remote], %s: %m", setting->key, path);
	else if (!strstr(text, label))
		fail(error, "the %s of [remote], %s, holds no %s in PEM form", setting->key, path,
		     label);
	else
		return take_pointer(text);
	return NULL;
}

static void offer_certificates(grpc_ssl_server_certificate_config *certificates)
{
	grpc_ssl_server_certificate_config_destroy(
		__atomic_exchange_n(&renewed, certificates, __ATOMIC_ACQ_REL));
}

static bool load_certificates(const struct config *config, struct error *error)
{
	autofree char *chain = read_pem(config, &certificate_setting, "CERTIFICATE", error);
	autofree char *key = chain ? read_pem(config, &key_setting, "PRIVATE KEY", error) : NULL;
	autofree char *ca = key ? read_pem(config, &ca_setting, "CERTIFICATE", error) : NULL;

	if (ca)
		offer_certificates(grpc_ssl_server_certificate_config_create(
			ca, &(grpc_ssl_pem_key_cert_pair){ key, chain }, 1));
	return ca;
}

/* gRPC asks before each handshake, and keeps the old certificates if the new ones are unusable. */
static grpc_ssl_certificate_config_reload_status
fetch_certificates(void *context unused_parameter,
		   grpc_ssl_server_certificate_config **certificates)
{
	*certificates = __atomic_exchange_n(&renewed, NULL, __ATOMIC_ACQ_REL);
	return *certificates ? GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW
			     : GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
}

/* The listener */

static bool start(struct api *api, struct error *error)
{
	endpoint_parse(&listening, config_value(api->config, &listen_setting));
	if (!*listening.host)
		return true;

	autofree char *path = xasprintf("%s.tls", rpc_path(api->listener));

	if (!load_certificates(api->config, error) ||
	    !(port = tcp_open(api->loop, &listening, path, error)))
		return false;

	grpc_server_credentials *credentials = grpc_ssl_server_credentials_create_with_options(
		grpc_ssl_server_credentials_create_options_using_config_fetcher(
			GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY,
			fetch_certificates, NULL));
	bool serving = rpc_serve_tls(api->listener, path, credentials, admit);

	grpc_server_credentials_release(credentials);
	if (!serving)
		return fail(error,
			    "cannot serve TLS: the key does not fit the certificate, or %s cannot "
			    "be made",
			    path);
	log_info("mutual TLS at %s:%u", listening.host, tcp_port_number(port));
	return true;
}

static void reload(struct api *api)
{
	struct endpoint wanted;
	struct error error;

	endpoint_parse(&wanted, config_value(api->config, &listen_setting));
	if (!endpoints_equal(&wanted, &listening))
		journal_warning(api->workloads, NULL,
				"a change of listen in [remote] needs a restart");
	else if (*listening.host && !load_certificates(api->config, &error))
		journal_warning(api->workloads, NULL, "%s; the earlier certificates still hold",
				error.text);
}

static void stop(struct api *api unused_parameter)
{
	tcp_close(take_pointer(port));
	offer_certificates(NULL);
}

static const struct module remote_module = { .start = start, .reload = reload, .stop = stop };
REGISTER_MODULE(remote_module);
