// What each of the API's writes checks, changes and replies.
#pragma once

#include <memory>

#include "server/state/registry.h"
#include "server/state/write.h"

namespace rampart::server {

// The request must outlive the call to `done`.
std::unique_ptr<Write> MakeWrite(const v1::CreateExperimentRequest& request, Caller caller,
                                 Done<v1::CreateExperimentResponse> done);
std::unique_ptr<Write> MakeWrite(const v1::UpdateExperimentRequest& request, Caller caller,
                                 Done<v1::UpdateExperimentResponse> done);
std::unique_ptr<Write> MakeWrite(const v1::DeleteExperimentRequest& request, Caller caller,
                                 Done<v1::DeleteExperimentResponse> done);
std::unique_ptr<Write> MakeWrite(const v1::RecordStageRequest& request, Caller caller,
                                 Done<v1::RecordStageResponse> done);
std::unique_ptr<Write> MakeWrite(const v1::ReviseTreatmentRequest& request, Caller caller,
                                 Done<v1::ReviseTreatmentResponse> done);
std::unique_ptr<Write> MakeWrite(const v1::StopRolloutRequest& request, Caller caller,
                                 Done<v1::StopRolloutResponse> done);
std::unique_ptr<Write> MakeWrite(const ApprovalRequest& request, Caller caller,
                                 Done<v1::GateApproval> done);

}  // namespace rampart::server
