// The brand, the billing page and the default plan, for staff.

import { call, signIn } from "./api.js";
import { ask } from "./dialogs.js";
import { button, card, code, facts, field, h, heading, toast } from "./dom.js";
import { changes, tierSelect } from "./fields.js";
import { may } from "./session.js";
import { planName } from "./words.js";

/** @import {SettingsRecord} from "./openapi.d.ts" */

/** @param {() => void} refresh */
export async function settingsPage(refresh) {
  const settings = await call("GET /api/settings");
  const { brandName, brandColor, homeUrl, billingUrl, defaultTier } = settings;
  const [swatch, unset] = [h("i", { class: "swatch" }), () => h("span", { class: "soft" }, "Not set")];
  swatch.style.background = brandColor ?? "";
  return [
    heading("Settings", may("administer") && button("Edit", async () => (await edit(settings)) && refresh())),
    card(
      "Your brand",
      null,
      h("p", { class: "soft" }, "Customers see it in the portal, in place of Keyward's."),
      facts({
        Name: brandName ?? unset(),
        Colour: brandColor ? h("span", {}, swatch, code(brandColor)) : unset(),
        "Link back to": homeUrl ? code(homeUrl) : unset(),
        "Billing page": billingUrl ? code(billingUrl) : unset(),
      }),
    ),
    card("New customers", null, facts({ "Default plan": planName(defaultTier) })),
  ];
}

/** @param {SettingsRecord} settings */
async function edit(settings) {
  const name = h("input", { value: settings.brandName ?? "", maxlength: "200" });
  const color = h("input", { value: settings.brandColor ?? "", placeholder: "#0f766e", spellcheck: "false" });
  const url = h("input", { type: "url", value: settings.homeUrl ?? "", placeholder: "https://example.com/account" });
  const billing = h("input", { type: "url", value: settings.billingUrl, placeholder: "https://example.com/billing" });
  const tier = tierSelect(settings.defaultTier);
  const fields = [
    field("Brand name", name),
    field("Brand colour", color),
    field("Link back to", url),
    field("Billing page", billing, "Customers are sent there to pay, or to change plan."),
    field("Default plan", tier),
  ];
  const saved = await ask({ title: "Edit the settings", verb: "Save" }, fields, async () => {
    const wanted = {
      brandName: name.value.trim() || null,
      brandColor: color.value.trim() || null,
      homeUrl: url.value || null,
      billingUrl: billing.value || null,
      defaultTier: tier.value,
    };
    await call("PATCH /api/settings", { body: changes(settings, wanted) });
    await signIn();
    return true;
  });
  if (saved) toast("Saved.");
  return saved;
}
