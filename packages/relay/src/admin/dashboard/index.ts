export { DASHBOARD_POLICY, renderDashboard } from "./page.ts";
