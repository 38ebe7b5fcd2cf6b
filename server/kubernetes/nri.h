/*
 * nri.h - a plug-in of containerd's or CRI-O's Node Resource Interface, which learns the pods'
 * annotations. It changes no container, and never answers a pod's event with an error, which would
 * keep the pod from starting.
 */
#pragma once

#include "server/kubernetes/ttrpc.h"
#include "server/workload/pods.h"

struct nri {
	struct ttrpc link;
	pod_request_list *requests; /* kept while the runtime is away */
	pod_request_list inventory; /* replaces them once it is whole */
	bool synchronized;
};

bool nri_connect(struct nri *nri, const char *path, struct error *error);
/* When the socket is readable. After a failure, close it. */
bool nri_serve(struct nri *nri, struct error *error);
void nri_close(struct nri *nri);
