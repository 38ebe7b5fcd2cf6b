#include "server/kubernetes/nri.h"

#include "common/names.h"
#include "common/text.h"
#include "server/kubernetes/nri.pb-c.h"
#include "server/rpc/sockets.h"

enum {
	FIRST_CALL = 1,
	STATUS_UNIMPLEMENTED = 12,
	MAX_PAYLOAD_BYTES = 32, /* of what tierd sends */
};

#define autounpacked cleanup_with(free_unpacked)

static void free_unpacked(void *pointer)
{
	protobuf_c_message_free_unpacked(*(ProtobufCMessage **)pointer, NULL);
}

static void forget_pod(pod_request_list *requests, const Nri__Pod *pod)
{
	for (size_t i = requests->count; i--;)
		if (!strncmp(requests->items[i].sandbox_id, pod->sandbox_id, SANDBOX_ID_SIZE - 1))
			vec_remove(requests, i);
}

static void note_pod(pod_request_list *requests, const Nri__Pod *pod)
{
	struct pod_request request = { 0 };
	bool asks = false;

	text_copy(request.sandbox_id, pod->sandbox_id);
	text_copy(request.uid, pod->uid);
	name_normalise(request.uid);
	for (size_t i = 0; i < pod->n_annotations; i++)
		asks |= pod_request_annotate(&request, pod->annotations[i]->key,
					     pod->annotations[i]->value);
	forget_pod(requests, pod);
	if (asks)
		vec_push(requests, request);
}

/* `result` is NULL for an empty one. */
static bool respond(struct nri *nri, uint32_t call, int code, const ProtobufCMessage *result,
		    struct error *error)
{
	uint8_t payload[MAX_PAYLOAD_BYTES];
	Nri__Status status = NRI__STATUS__INIT;
	Nri__Response response = NRI__RESPONSE__INIT;

	status.code = code;
	response.status = &status;
	if (result)
		response.payload =
			(ProtobufCBinaryData){ protobuf_c_message_pack(result, payload), payload };
	return ttrpc_send(&nri->link, CALLS_TO_PLUGIN, call, &response.base, error);
}

static bool configure(struct nri *nri, uint32_t call, struct error *error)
{
	Nri__Subscription subscription = NRI__SUBSCRIPTION__INIT;

	subscription.events =
		1 << (NRI__EVENT__EVENT_RUN_POD - 1) | 1 << (NRI__EVENT__EVENT_REMOVE_POD - 1);
	return respond(nri, call, 0, &subscription.base, error);
}

/* The runtime sends its list of pods in one or more parts. The old list serves until the last. */
static bool synchronize(struct nri *nri, uint32_t call, ProtobufCBinaryData payload,
			struct error *error)
{
	autounpacked Nri__Inventory *inventory =
		nri__inventory__unpack(NULL, payload.len, payload.data);
	Nri__InventoryReply reply = NRI__INVENTORY_REPLY__INIT;

	if (!inventory)
		return fail(error, "its list of pods is malformed");
	for (size_t i = 0; i < inventory->n_pods; i++)
		note_pod(&nri->inventory, inventory->pods[i]);
	reply.more = inventory->more;
	if (!inventory->more) {
		vec_free(nri->requests);
		*nri->requests = nri->inventory;
		nri->inventory = (pod_request_list){ 0 };
		nri->synchronized = true;
	}
	return respond(nri, call, 0, &reply.base, error);
}

static void follow_pod(struct nri *nri, Nri__Event event, const Nri__Pod *pod)
{
	if (pod && event == NRI__EVENT__EVENT_RUN_POD)
		note_pod(nri->requests, pod);
	else if (pod && event == NRI__EVENT__EVENT_REMOVE_POD)
		forget_pod(nri->requests, pod);
}

static void take_state_change(struct nri *nri, ProtobufCBinaryData payload)
{
	autounpacked Nri__StateChange *change =
		nri__state_change__unpack(NULL, payload.len, payload.data);

	if (change)
		follow_pod(nri, change->event, change->pod);
}

static void take_pod_event(struct nri *nri, Nri__Event event, ProtobufCBinaryData payload)
{
	autounpacked Nri__PodEvent *message =
		nri__pod_event__unpack(NULL, payload.len, payload.data);

	if (message)
		follow_pod(nri, event, message->pod);
}

static bool take_request(struct nri *nri, const struct ttrpc_message *message, struct error *error)
{
	autounpacked Nri__Request *request =
		nri__request__unpack(NULL, message->size, message->bytes);

	if (!request)
		return fail(error, "its request is malformed");
	if (!strcmp(request->method, "Configure"))
		return configure(nri, message->call, error);
	if (!strcmp(request->method, "Synchronize"))
		return synchronize(nri, message->call, request->payload, error);
	if (!strcmp(request->method, "StateChange"))
		take_state_change(nri, request->payload);
	else if (!strcmp(request->method, "RunPodSandbox"))
		take_pod_event(nri, NRI__EVENT__EVENT_RUN_POD, request->payload);
	else if (!strcmp(request->method, "RemovePodSandbox"))
		take_pod_event(nri, NRI__EVENT__EVENT_REMOVE_POD, request->payload);
	else if (strcmp(request->method, "Shutdown"))
		return respond(nri, message->call, STATUS_UNIMPLEMENTED, NULL, error);
	return respond(nri, message->call, 0, NULL, error);
}

/* Registering is the only call that tierd makes. */
static bool take_response(const struct ttrpc_message *message, struct error *error)
{
	autounpacked Nri__Response *response =
		nri__response__unpack(NULL, message->size, message->bytes);
	char reason[200];

	if (!response)
		return fail(error, "its response is malformed");
	if (response->status && response->status->code)
		return fail(error, "the runtime refuses tierd: %s",
			    text_escape(response->status->message, reason, sizeof(reason)));
	return true;
}

static bool take_message(const struct ttrpc_message *message, void *nri, struct error *error)
{
	if (message->channel == CALLS_TO_PLUGIN)
		return take_request(nri, message, error);
	return take_response(message, error);
}

static bool register_plugin(struct nri *nri, struct error *error)
{
	Nri__Registration registration = NRI__REGISTRATION__INIT;
	Nri__Request request = NRI__REQUEST__INIT;
	uint8_t payload[MAX_PAYLOAD_BYTES];

	registration.plugin_name = (char *)"tierd";
	registration.plugin_index = (char *)"90";
	request.service = (char *)"nri.pkg.api.v1alpha1.Runtime";
	request.method = (char *)"RegisterPlugin";
	request.payload =
		(ProtobufCBinaryData){ nri__registration__pack(&registration, payload), payload };
	return ttrpc_send(&nri->link, CALLS_TO_RUNTIME, FIRST_CALL, &request.base, error);
}

bool nri_connect(struct nri *nri, const char *path, struct error *error)
{
	struct sockaddr_un address;

	if (!unix_address(&address, path, error))
		return false;
	nri->link.socket = stream_socket(AF_UNIX);
	if (connect(nri->link.socket, (struct sockaddr *)&address, sizeof(address)))
		fail(error, "%m");
	else if (register_plugin(nri, error))
		return true;
	nri_close(nri);
	return false;
}

bool nri_serve(struct nri *nri, struct error *error)
{
	return ttrpc_receive(&nri->link, take_message, nri, error);
}

void nri_close(struct nri *nri)
{
	ttrpc_close(&nri->link);
	vec_free(&nri->inventory);
	nri->synchronized = false;
}
