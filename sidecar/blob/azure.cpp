#include "sidecar/blob/azure.h"

#include <fmt/core.h>

#include "cloudevents/base64.h"
#include "components/base/text.h"
#include "components/blob/digest.h"

namespace pillion::blob::azure {
namespace {

struct Account {
  std::string name;
  std::string key;
  net::Url url;
};

class Azure final : public Dialect {
 public:
  Azure(Account account, bool creates) : account_(std::move(account)), creates_(creates) {}

  [[nodiscard]] Metadata put_headers() const override { return {{"x-ms-blob-type", "BlockBlob"}}; }

  [[nodiscard]] std::optional<Call> create_container() const override {
    if (!creates_) return std::nullopt;
    return Call{.method = "PUT", .query = {{"restype", "container"}}};
  }

  [[nodiscard]] Call list(const std::string& prefix, const std::string& cursor) const override {
    Call call{.method = "GET",
              .query = {{"restype", "container"},
                        {"comp", "list"},
                        {"prefix", prefix},
                        {"maxresults", std::to_string(kNamesAtOnce)}}};
    if (!cursor.empty()) call.query["marker"] = cursor;
    return call;
  }

  [[nodiscard]] std::optional<Page> read_page(std::string_view xml) const override {
    if (xml.find("</EnumerationResults>") == std::string_view::npos) return std::nullopt;
    return Page{xml_texts(xml, "Name"), xml_text(xml, "NextMarker")};
  }

  // Shared Key gives a line to each of eleven standard headers. We send the third and the last.
  void sign(Call& call, WallTime time) const override {
    call.headers["x-ms-date"] = format_time(time, "%a, %d %b %Y %H:%M:%S GMT");
    call.headers["x-ms-version"] = "2021-08-06";
    const auto range = call.headers.find("range");
    std::string text = fmt::format("{}\n\n\n{}\n\n\n\n\n\n\n\n{}\n", call.method,
                                   call.body.empty() ? "" : std::to_string(call.body.size()),
                                   range == call.headers.end() ? "" : range->second);
    for (const auto& [name, value] : call.headers) {
      if (name.starts_with("x-ms-")) text += fmt::format("{}:{}\n", name, value);
    }
    text += '/' + account_.name + call.path;
    for (const auto& [name, value] : call.query) text += fmt::format("\n{}:{}", name, value);
    call.headers["authorization"] = fmt::format("SharedKey {}:{}", account_.name,
                                                base64::encode(hmac_sha256(account_.key, text)));
  }

 private:
  Account account_;
  bool creates_;
};

void refuse_identities(SettingsReader& settings) {
  for (const char* key :
       {"azureClientId", "azureClientSecret", "azureTenantId", "azureCertificate",
        "azureCertificateFile", "azureCertificatePassword", "azureAuthMethods", "spnClientId",
        "spnClientSecret", "spnTenantId", "spnCertificate", "spnCertificateFile",
        "spnCertificatePassword", "clientId", "clientSecret", "tenantId"}) {
    if (settings.has(key)) {
      settings.refuse(
          key, "is not supported: pillion uses no Entra ID or managed identity; set accountKey");
    }
  }
}

std::string read_suffix(SettingsReader& settings) {
  const std::string cloud = to_lower(first_of(settings, {"azureEnvironment", "azureCloud"}));
  if (cloud == "azurechinacloud") return "core.chinacloudapi.cn";
  if (cloud.starts_with("azureusgovernment")) return "core.usgovcloudapi.net";
  if (!cloud.empty() && cloud != "azurepubliccloud") {
    settings.refuse("azureEnvironment",
                    "must be AzurePublicCloud, AzureChinaCloud or AzureUSGovernmentCloud");
  }
  return "core.windows.net";
}

// The settings of an account, in the terms of a connection string.
Settings read_parts(SettingsReader& settings) {
  const std::string name =
      first_of(settings, {"accountName", "storageAccount", "storageAccountName"});
  std::string endpoint =
      first_of(settings, {"endpoint", "storageEndpoint", "storageAccountEndpoint"});
  while (endpoint.ends_with('/')) endpoint.pop_back();
  Settings parts{{"AccountName", name},
                 {"AccountKey", first_of(settings, {"accountKey", "accessKey", "storageAccessKey",
                                                    "storageAccountKey"})},
                 {"BlobEndpoint", endpoint.empty() ? "" : endpoint + '/' + name},
                 {"EndpointSuffix", read_suffix(settings)}};
  const std::string connection = settings.text("connectionString");
  for (const std::string_view part : split_list(connection, ';')) {
    const std::size_t equals = part.find('=');
    if (equals == std::string_view::npos) {
      settings.refuse("connectionString", "must be NAME=VALUE pairs, separated by semicolons");
    } else {
      parts.push_back({std::string(part.substr(0, equals)), std::string(part.substr(equals + 1))});
    }
  }
  return parts;
}

Account read_account(SettingsReader& settings) {
  SettingsReader parts(read_parts(settings), "");
  const auto source = [&](const char* key) {
    return settings.has("connectionString") ? "connectionString" : key;
  };
  Account account{parts.text("AccountName"), base64::decode(parts.text("AccountKey")).value_or("")};
  if (account.key.empty()) {
    settings.refuse(source("accountKey"),
                    "must give the account's key in base64: pillion uses no managed identity and "
                    "no shared access signature");
  }
  check_name(settings, "accountName", account.name);
  const std::string usual =
      fmt::format("{}://{}.blob.{}", parts.text("DefaultEndpointsProtocol", "https"), account.name,
                  parts.text("EndpointSuffix"));
  account.url = read_endpoint(settings, source("endpoint"), parts.text("BlobEndpoint", usual));
  return account;
}

}  // namespace

Result<std::unique_ptr<Store>> make(SettingsReader& settings, std::string_view default_container) {
  refuse_identities(settings);
  Account account = read_account(settings);
  std::string container =
      first_of(settings, {"containerName", "container", "storageAccountContainer"});
  if (container.empty()) container = default_container;
  check_name(settings, "containerName", container);
  const bool creates = !settings.boolean("disableEntityManagement", false);
  if (!equal_ignoring_case(settings.text("publicAccessLevel", "none"), "none")) {
    settings.ignore("publicAccessLevel", "a container that pillion creates is private");
  }
  settings.ignore("decodeBase64", "a claim check stores a message's bytes as they are");
  for (const char* key : {"retryCount", "getBlobRetryCount"}) {
    settings.ignore(key, "a read is tried until the store answers, and a write once");
  }
  if (!settings.status()) return settings.status().error();
  net::Url url = account.url;
  url.path += '/' + container;
  return make_http_store(std::move(url), true,
                         std::make_unique<Azure>(std::move(account), creates));
}

}  // namespace pillion::blob::azure
