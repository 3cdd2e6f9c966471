<mujoco model="crawler">
  <option timestep="0.005" integrator="implicitfast"/>
  <default>
    <geom type="capsule" size="0.012" contype="0" rgba="0.9 0.5 0.1 1"/>
    <joint axis="0 1 0" range="-60 60" armature="0.002" damping="0.02"/>
    <position kp="3" kv="0.08" ctrlrange="-0.7 0.7" forcerange="-0.8 0.8"/>
  </default>
  <asset>
    <texture name="tiles" type="2d" builtin="checker" rgb2="0.6 0.6 0.6" width="64" height="64"/>
    <material name="tiles" texture="tiles" texrepeat="5 5" texuniform="true"/>
  </asset>
  <worldbody>
    <light directional="true" dir="0.3 0.3 -1" castshadow="false"/>
    <geom type="plane" size="0 0 1" contype="1" material="tiles" rgba="1 1 1 1"/>
    <body name="trunk" pos="0 0 0.115">
      <freejoint/>
      <geom name="belly" type="box" size="0.11 0.05 0.02" mass="0.6" rgba="0.2 0.4 0.8 1"/>
      <body pos="0.09 0.065 0">
        <joint name="front_left"/><geom fromto="0 0 0 0 0 -0.1"/>
      </body>
      <body pos="0.09 -0.065 0">
        <joint name="front_right"/><geom fromto="0 0 0 0 0 -0.1"/>
      </body>
      <body pos="-0.09 0.065 0">
        <joint name="back_left"/><geom fromto="0 0 0 0 0 -0.1"/>
      </body>
      <body pos="-0.09 -0.065 0">
        <joint name="back_right"/><geom fromto="0 0 0 0 0 -0.1"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <position joint="front_left"/><position joint="front_right"/>
    <position joint="back_left"/><position joint="back_right"/>
  </actuator>
</mujoco>
